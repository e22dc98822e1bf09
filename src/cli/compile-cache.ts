import { lstatSync, mkdirSync } from 'node:fs';
import { enableCompileCache } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * Lets Node keep compiled code between runs, which shortens the start of a restore. `NODE_COMPILE_CACHE` and
 * `NODE_DISABLE_COMPILE_CACHE` overrule it. Node's own default folder is shared by all users, so one of them could plant
 * code there for root to run; this one is used only if it is ours alone.
 */
export function useCompileCache(): void {
  const uid = process.geteuid?.();
  if (uid === undefined || process.env.NODE_COMPILE_CACHE || process.env.NODE_DISABLE_COMPILE_CACHE) return;
  const dir = join(tmpdir(), `refloat-compile-cache-${uid}`);
  try {
    if (!lstatSync(dir, { throwIfNoEntry: false })) mkdirSync(dir, 0o700);
    const stats = lstatSync(dir);
    if (!stats.isDirectory() || stats.uid !== uid || (stats.mode & 0o077) !== 0) return;
  } catch {
    // This happens in a Pod, whose root file system is read-only.
    return;
  }
  enableCompileCache(dir);
  // Threads find it through the environment.
  process.env.NODE_COMPILE_CACHE = dir;
}
