import { flushFileSystems } from '../volume/flush.ts';
import type { TaskPool } from '../pool/task-pool.ts';

const CHECK_INTERVAL_MS = 50;
/** Flushing starts anew after this much is staged, or on a slow line after this long. */
const FLUSH_AFTER = { bytes: 32 * 1024 * 1024, ms: 5000 };

/**
 * Flushes in the background while `work` stages. The disk then writes while the next bytes download, the flush before
 * the commit has little left to do, and a power loss costs only the last moments.
 */
export async function whileWritingBack(
  fileSystems: readonly string[],
  pool: TaskPool,
  work: () => Promise<void>,
): Promise<void> {
  let last = { bytes: pool.counters.stagedBytes, atMs: performance.now() };
  let flushing: Promise<unknown> | undefined;
  const timer = setInterval(() => {
    const now = { bytes: pool.counters.stagedBytes, atMs: performance.now() };
    const enough = now.atMs - last.atMs >= FLUSH_AFTER.ms ? 1 : FLUSH_AFTER.bytes;
    if (flushing || now.bytes - last.bytes < enough) return;
    last = now;
    flushing = flushFileSystems(fileSystems)
      .catch((error: unknown) => pool.fail(error))
      .finally(() => (flushing = undefined));
  }, CHECK_INTERVAL_MS);
  await work().finally(() => clearInterval(timer));
  await flushing;
}
