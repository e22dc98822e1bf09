import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { flushFileSystems } from '../../../src/engine/volume/flush.ts';
import { loopVolume } from '../../support/loop-volume.ts';
import { scratchDir } from '../../support/scratch.ts';
import { run } from '../../unit/engine/harness.ts';
import { serveBackup } from './support/backup.ts';
import { NEW_TIME, pictureOf, pictureOnDisk, treeOf } from './support/trees.ts';

const tree = treeOf({ 'data/a': 'content' }, NEW_TIME);

test('flushing a file system makes what was written to it outlast a power loss', async () => {
  const volume = await loopVolume();
  writeFileSync(join(volume.dir, 'file'), 'content');
  expect(await flushFileSystems([scratchDir(), volume.dir])).toBe(true);
  expect(readFileSync(join((await volume.afterPowerLoss()).dir, 'file'), 'utf8')).toBe('content');
});

describe('the lock and that of the first release, which SQLite took,', () => {
  const LOCK_WITH_SQLITE = `
    const database = new (require('node:sqlite').DatabaseSync)(process.argv[1]);
    database.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    console.log('locked');
    process.stdin.resume().on('end', () => database.close());`;
  const argumentsFor = (dir: string) => ['-e', LOCK_WITH_SQLITE, join(dir, '.refloat-restore/lock')];

  test('keep a new restore out while an old one works', async () => {
    const dir = scratchDir();
    mkdirSync(join(dir, '.refloat-restore'));
    const old = spawn(process.execPath, argumentsFor(dir));
    onTestFinished(() => void old.kill());
    await once(old.stdout, 'data');
    expect((await run({ '/a': 'a' }, dir)).reason).toBe('TargetBusy');
    old.stdin.end();
    await once(old, 'exit');
    expect((await run({ '/a': 'a' }, dir)).reason).toBe('Restored');
  });

  test('keep an old restore out while a new one works', async () => {
    const dir = scratchDir();
    let said = '';
    const beforeCommit = async () => void (said = String(spawnSync(process.execPath, argumentsFor(dir)).stderr));
    expect((await run({ '/a': 'a' }, dir, {}, { beforeCommit })).reason).toBe('Restored');
    expect(said).toContain('database is locked');
  });
});

test.each(['ENOLCK', 'EACCES', 'EAGAIN', 'EOPNOTSUPP'])(
  'a lock call that always fails with %s does not keep a restore out, and is a warning',
  async (code) => {
    const [dir, backup] = [scratchDir(), await serveBackup(tree)];
    // The C library's fcntl is replaced for lock requests alone, as a network mount refuses only those.
    const library = join(scratchDir(), 'no-locks.so');
    const source = `#define _GNU_SOURCE
      #include <dlfcn.h>
      #include <errno.h>
      #include <fcntl.h>
      #include <stdarg.h>
      int fcntl(int fd, int command, ...) {
        va_list rest; va_start(rest, command); void *argument = va_arg(rest, void *);
        if (command == F_SETLK || command == F_OFD_SETLK) return errno = ${code}, -1;
        return ((int (*)(int, int, ...)) dlsym(RTLD_NEXT, "fcntl"))(fd, command, argument);
      }`;
    expect(spawnSync('cc', ['-shared', '-fPIC', '-xc', '-o', library, '-'], { input: source }).status).toBe(0);
    expect((await backup.start(dir, {}, { env: { LD_PRELOAD: library } }).done).json).toMatchObject({
      reason: 'Restored',
      result: { warningMessages: [expect.stringContaining('has no locks')] },
    });
    expect(pictureOnDisk(dir)).toEqual(pictureOf(tree));
  },
);

test('where koffi does not load, a restore says so and changes nothing', async () => {
  const [dir, backup] = [scratchDir(), await serveBackup(tree)];
  const { json, code } = await backup.start(dir, {}, { nodeArgs: ['--no-addons'] }).done;
  expect([code, json]).toMatchObject([2, { reason: 'PlatformUnsupported', message: expect.stringContaining('koffi') }]);
  expect(pictureOnDisk(dir)).toEqual({});
});
