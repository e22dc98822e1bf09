import { execFileSync } from 'node:child_process';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A new folder that is removed when the running test ends. */
export function scratchDir(parent = tmpdir()) {
  const dir = realpathSync(mkdtempSync(join(parent, 'refloat-test-')));
  onTestFinished(() => {
    if (process.getuid?.() !== 0) execFileSync('chmod', ['-R', 'u+rwX', dir]);
    rmSync(dir, { recursive: true, force: true });
  });
  return dir;
}
