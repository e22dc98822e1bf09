/** Downloads and verifies one piece without keeping it, and measures the room that it would take on the disk. */
import { unpackPieces } from '../tree/pieces.ts';
import { BLOCK_BYTES, ZEROS } from './staged-file.ts';
import type { ProbeTask, TaskResult } from './task.ts';
import type { ThreadContext } from './thread-context.ts';

export async function probe(task: ProbeTask, context: ThreadContext): Promise<TaskResult> {
  const [piece] = unpackPieces(task.pieces);
  let [position, dataBlocks, lastDataBlock] = [task.offset, 0, -1];
  await context.reader();
  const release = await context.limiter.take(task.lengthBytes);
  try {
    await context.read(piece!, {
      write(bytes) {
        context.counters.markActive();
        for (let start = 0; start < bytes.length;) {
          const block = Math.floor(position / BLOCK_BYTES);
          const length = Math.min(bytes.length - start, BLOCK_BYTES - (position % BLOCK_BYTES));
          if (block > lastDataBlock && ZEROS.compare(bytes, start, start + length, 0, length) !== 0) {
            dataBlocks++;
            lastDataBlock = block;
          }
          start += length;
          position += length;
        }
      },
      reset() {
        [position, dataBlocks, lastDataBlock] = [task.offset, 0, -1];
      },
    });
  } finally {
    release();
  }
  return { dataBytes: dataBlocks * BLOCK_BYTES };
}
