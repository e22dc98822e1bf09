import { gunzip } from './gzip.ts';

export const COMPRESSIONS = ['NONE', 'GZIP', 'BZIP2'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** Stored bytes that are still compressed. They are decrypted already if they were encrypted. */
export interface Packed {
  chunks: AsyncIterable<Uint8Array>;
  unsealed: boolean;
}

/**
 * Ends without an error only after its input has, so a tag at the end of that is always checked.
 * @throws Damage for bad data; what `tooLarge` gives before the output passes `maxBytes`.
 */
export async function* decompress(
  { chunks, unsealed }: Packed,
  compression: Compression,
  maxBytes: number,
  tooLarge: () => Error,
): AsyncGenerator<Uint8Array> {
  let plain = chunks;
  if (compression === 'GZIP') plain = gunzip(chunks, unsealed);
  if (compression === 'BZIP2') plain = (await import('./bzip2.ts')).bunzip(chunks, maxBytes, tooLarge);
  let total = 0;
  for await (const bytes of plain) {
    total += bytes.length;
    if (total > maxBytes) throw tooLarge();
    yield bytes;
  }
}
