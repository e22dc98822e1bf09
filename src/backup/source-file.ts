/** Reads a file that is being backed up, and that somebody may write, replace or remove at any moment. */
import { type BigIntStats, closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { chunkHash } from '../protocol/blob.ts';
import { type ChangeTimes, changeIdOf } from './change-times.ts';
import { CHUNK_BUFFER_BYTES, chunksOf } from './fastcdc.ts';
import type { Chunk } from './ledger.ts';

/** By now the path may be a symlink, or a pipe that would block for ever. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

export interface Content {
  /** As they were when the read began. */
  stats: BigIntStats;
  chunks: Chunk[];
  /** Whether the file was written meanwhile, so that the chunks may mix two of its states. */
  changed: boolean;
  /** Whether an equal change id in a later run proves equal content. */
  settled: boolean;
}

export type ReadResult = { content: Content } | { fault: unknown };

/** Sees each chunk; `bytes` is valid until the promise settles. What it throws ends the read and is thrown on. */
export type ChunkHandler = (chunk: Chunk, bytes: Buffer) => Promise<void> | undefined;

/** Reads one file at a time, through one buffer. */
export class FileChunker {
  readonly #buffer = Buffer.allocUnsafe(CHUNK_BUFFER_BYTES);
  readonly #changeTimes: ChangeTimes;

  constructor(changeTimes: ChangeTimes) {
    this.#changeTimes = changeTimes;
  }

  /** Reads no further than the file's length at the start, so a file that keeps growing has an end. */
  async read(path: string, onChunk: ChunkHandler): Promise<ReadResult> {
    let fd: number | undefined;
    let inHandler = false;
    try {
      fd = openSync(path, OPEN_FLAGS);
      const { stats, settled } = this.#changeTimes.beginRead(path, fd);
      if (!stats.isFile()) throw new Error('it stopped being a file during the backup');
      const chunks: Chunk[] = [];
      let left = Number(stats.size);
      const fill = (into: Buffer): number => {
        const length = left === 0 ? 0 : readSync(fd!, into, 0, Math.min(left, into.length), null);
        left -= length;
        return length;
      };
      for (const bytes of chunksOf(fill, this.#buffer)) {
        const chunk = { hash: chunkHash(bytes), size: bytes.length };
        chunks.push(chunk);
        inHandler = true;
        await onChunk(chunk, bytes);
        inHandler = false;
      }
      // The size that a file system reports can be out of date or made up, with no change of the times.
      const changed =
        left > 0 ||
        readSync(fd, this.#buffer, 0, 1, null) > 0 ||
        changeIdOf(fstatSync(fd, { bigint: true })) !== changeIdOf(stats);
      return { content: { stats, chunks, changed, settled: settled && !changed } };
    } catch (error) {
      if (inHandler) throw error;
      return { fault: error };
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }
}

/** A network file system answers `lstat` from its cache, and asks its server when a file is opened. */
export function statAfresh(path: string): BigIntStats | undefined {
  let fd: number | undefined;
  try {
    fd = openSync(path, OPEN_FLAGS);
    return fstatSync(fd, { bigint: true });
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** The bytes of a chunk, read again and proved by its hash; undefined if the file no longer has them there. */
export function rereadChunk(path: string, offset: number, chunk: Chunk): Buffer | undefined {
  const bytes = Buffer.allocUnsafe(chunk.size);
  let fd: number | undefined;
  try {
    fd = openSync(path, OPEN_FLAGS);
    for (let filled = 0; filled < bytes.length;) {
      const length = readSync(fd, bytes, filled, bytes.length - filled, offset + filled);
      if (length === 0) return undefined;
      filled += length;
    }
  } catch {
    // The caller reads the whole file again, which meets the same fault and names it.
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  return chunkHash(bytes) === chunk.hash ? bytes : undefined;
}
