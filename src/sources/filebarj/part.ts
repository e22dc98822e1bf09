/** What the listing half of the source tells the reading half. */
import type { ByteRange, StoreLocation } from '../../storage/object-store.ts';
import type { Compression } from './compression.ts';
import { chunkName } from './names.ts';

/** The data of one increment: one stream of bytes, cut into chunk files at multiples of `chunkBytes`. */
export interface Archive {
  stem: string;
  chunkBytes: number;
  compression: Compression;
  /** Whether each part has a hash, which its piece then carries as `digest`. */
  hashed: boolean;
  /** Unwrapped data keys, by the `key` of a part. Absent if the archive is not encrypted. */
  keys?: Map<string, Uint8Array>;
}

export interface ReaderSettings {
  location: StoreLocation;
  /** By the `archive` of a part. */
  archives: Map<string, Archive>;
}

/** Where the content of one file lies. It decrypts and decompresses without its neighbours. */
export interface Part {
  /** The times in the increment's stem: unlike its version, they change when a merge moves the content. */
  archive: string;
  start: number;
  /** Exclusive. */
  end: number;
  /** `<version>.<slot>`, or empty. */
  key: string;
}

export function formatPart({ archive, start, end, key }: Part): string {
  return [archive, start, end - start, key].join(':');
}

export function parsePart(pieceId: string): Part {
  const [archive = '', start, storedBytes, key = ''] = pieceId.split(':');
  return { archive, start: Number(start), end: Number(start) + Number(storedBytes), key };
}

/** The stretches of chunk files in which a range of an archive's stream lies. An empty range lies nowhere. */
export function* chunkRanges(
  { stem, chunkBytes }: Archive,
  range: ByteRange,
): Generator<ByteRange & { fileName: string }> {
  for (let at = range.start; at < range.end;) {
    const start = at % chunkBytes;
    const end = Math.min(chunkBytes, start + range.end - at);
    yield { fileName: chunkName(stem, (at - start) / chunkBytes + 1), start, end };
    at += end - start;
  }
}
