/** Reads staged bytes back from the disk, past the page cache where the file system allows, and checks their digests. */
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { RefloatError } from '../../api/errors.ts';
import { knownSizes, unpackPieces } from '../tree/pieces.ts';
import { ignoringCodes } from '../volume/fs-errors.ts';
import { READ_FLAGS } from '../volume/read-flags.ts';
import { type ReadBlock, blocksOf, hasDigest } from './disk-bytes.ts';
import type { ThreadContext } from './thread-context.ts';
import type { TaskResult, VerifyTask } from './task.ts';

/** Direct reads must begin on a sector, and land in memory that is aligned too. Only WebAssembly's is known to be. */
const ALIGNMENT = 4096;
const WASM_PAGES = 16;
let aligned: Buffer | undefined;

declare const WebAssembly: { Memory: new (size: { initial: number; maximum: number }) => { buffer: ArrayBuffer } };

export async function verify(task: VerifyTask, context: ThreadContext): Promise<TaskResult> {
  const pieces = unpackPieces(task.pieces);
  const noted = context.learned.completeAll(pieces);
  const sizes = knownSizes(noted, task.lengthBytes);
  const unlock = await context.diskMutex.take();
  const fds: number[] = [];
  try {
    context.signal.throwIfAborted();
    const read = openDirect(task.path, fds);
    let offset = task.offset;
    for (const [index, { digest }] of noted.entries()) {
      const sizeBytes = sizes?.[index];
      if (sizeBytes === undefined || !digest || !(await hasDigest(read, { offset, sizeBytes, digest }, context))) {
        throw new RefloatError('ReadBackFailed', `the disk does not give back what was written at offset ${offset}`);
      }
      offset += sizeBytes;
    }
    return {};
  } finally {
    for (const fd of fds) closeSync(fd);
    unlock();
  }
}

function openDirect(path: string, fds: number[]): ReadBlock {
  const open = (flags: number): number => fds[fds.push(openSync(path, flags)) - 1]!;
  let cached: ReadBlock | undefined;
  const direct = ignoringCodes(['EINVAL'], () => open(READ_FLAGS | constants.O_DIRECT));
  const buffer = (aligned ??= Buffer.from(new WebAssembly.Memory({ initial: WASM_PAGES, maximum: WASM_PAGES }).buffer));
  // Pieces are often much smaller than a read, so the last one is kept.
  let [start, end] = [0, 0];
  return (position, length) => {
    if (!cached && (position < start || position >= end)) {
      start = position - (position % ALIGNMENT);
      const got =
        direct === undefined
          ? undefined
          : ignoringCodes(['EINVAL'], () => readSync(direct, buffer, 0, buffer.length, start));
      if (got === undefined) cached = blocksOf(open(READ_FLAGS));
      end = start + (got ?? 0);
    }
    return cached?.(position, length) ?? buffer.subarray(position - start, Math.min(end, position + length) - start);
  };
}
