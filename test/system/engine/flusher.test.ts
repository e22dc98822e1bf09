import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { flushFileSystems } from '../../../src/engine/volume/file-system-flusher.ts';
import { loopVolume } from '../../support/loop-volume.ts';
import { scratchDir } from '../../support/scratch.ts';

const MODULE = new URL('../../../src/engine/volume/file-system-flusher.ts', import.meta.url).href;

function shellsOf(pid: number) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return children.filter((child) => readFileSync(`/proc/${child}/cmdline`, 'utf8').includes('sync -f')).map(Number);
}

test.each(['plain', 'line\nflushed\n', 'back\\slash\\n\\c\\0101\\', ' $(exit) `exit` "\'* %s ', 'ünï🙂'])(
  'flushes the file system of a folder named %j',
  async (name) => {
    const volume = await loopVolume();
    mkdirSync(join(volume.dir, name));
    writeFileSync(join(volume.dir, name, 'file'), 'content');
    expect(await flushFileSystems([scratchDir(), join(volume.dir, name)])).toBe(true);
    expect(readFileSync(join((await volume.afterPowerLoss()).dir, name, 'file'), 'utf8')).toBe('content');
  },
);

test('gives each of several calls its own answer', async () => {
  const [folder, file] = [scratchDir(), join(scratchDir(), 'not a folder\nflushed')];
  writeFileSync(file, '');
  const answers = [file, folder, file, folder].map((path) => flushFileSystems([path]));
  expect(await Promise.all(answers)).toEqual([false, true, false, true]);
});

test('keeps one shell, and replaces it once it has died', async () => {
  const dir = scratchDir();
  await flushFileSystems([dir]);
  await flushFileSystems([dir]);
  const shells = shellsOf(process.pid);
  expect(shells).toHaveLength(1);
  process.kill(shells[0]!, 'SIGKILL');
  await expect.poll(() => flushFileSystems([dir])).toBe(true);
  expect(shellsOf(process.pid)).not.toEqual(shells);
});

test('a process waits for its flush, but not for the shell, which then ends too', async () => {
  const script = `
    const { flushFileSystems } = await import(process.argv[1]);
    const children = '/proc/self/task/' + process.pid + '/children';
    console.log(await flushFileSystems([process.argv[2]]), process.getBuiltinModule('fs').readFileSync(children, 'utf8'));`;
  const args = ['--input-type=module', '-e', script, MODULE, scratchDir()];
  const [answer, shell] = execFileSync(process.execPath, args, { encoding: 'utf8', timeout: 20_000 }).split(' ');
  expect([answer, shell]).toEqual(['true', expect.stringMatching(/^\d+$/)]);
  // A zombie has no descriptors.
  await expect.poll(() => existsSync(`/proc/${shell}/fd/0`)).toBe(false);
});

test('says that it cannot flush when there is no descriptor left for a shell', () => {
  const script = `
    const { flushFileSystems, prepareFlusher } = await import(process.argv[1]);
    const { openSync, writeSync } = process.getBuiltinModule('fs');
    try { for (;;) openSync('/dev/null'); } catch {}
    prepareFlusher();
    writeSync(1, String(await flushFileSystems([process.argv[2]])));`;
  const node = [process.execPath, '--input-type=module', '-e', script, MODULE, scratchDir()];
  expect(execFileSync('sh', ['-c', 'ulimit -n 100; exec "$@"', 'sh', ...node], { encoding: 'utf8' })).toBe('false');
});
