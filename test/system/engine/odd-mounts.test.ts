import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { RefloatError } from '../../../src/api/errors.ts';
import { cleanUp } from '../../../src/engine/index.ts';
import { bindfsView, rcloneView } from '../../support/fuse-volume.ts';
import { loopVolume, memoryVolume, mountAt } from '../../support/loop-volume.ts';
import { scratchDir } from '../../support/scratch.ts';
import { FOLDER, MemorySource, contents, plant, run } from '../../unit/engine/harness.ts';
import { ROLL_BACK, inLanes, serveBackup } from './support/backup.ts';
import { rollBack } from './support/roll-back.ts';
import { pictureOf, pictureOnDisk, plant as plantTree } from './support/trees.ts';

describe('a mount that accepts a change and ignores it', () => {
  const wanted = { mode: 0o4750, owner: { id: 1234 }, group: { id: 1234 } };
  const backup = { '/d': { ...FOLDER, ...wanted, mode: 0o510 }, '/d/a': { content: 'a', ...wanted } };

  test.each([
    ['--chown-ignore', 'owner or group could not be set'],
    ['--chgrp-ignore', 'owner or group could not be set'],
    ['--chmod-ignore', 'mode could not be set'],
  ])('%s is a warning, for new files and for equal ones, and leaves no set-id bit', async (flag, warning) => {
    for (const found of [{}, { '/d/a': 'a' }]) {
      const disk = plant(found);
      const { result } = await run(backup, bindfsView(disk, flag));
      expect(result).toMatchObject({ warnings: 2, warningMessages: [expect.stringContaining(warning)] });
      expect(lstatSync(`${disk}/d/a`).mode & 0o6000).toBe(0);
    }
  });
});

test('a mount of a bucket, which has no free inodes and cannot rename a new folder, is restored into', async () => {
  const [disk, backup] = [scratchDir(), { '/d/sub/a': 'aaaabbbb', '/d/b': 'b', '/d/empty': FOLDER }];
  const dir = rcloneView(disk);
  const outcome = await run(backup, dir);
  expect([outcome.reason, contents(dir)], outcome.message).toEqual(['Restored', backup]);
  await expect.poll(() => contents(disk)).toEqual(backup);
});

test('a mount that takes writes only in order is refused with its cause, also after an earlier attempt', async () => {
  const dir = rcloneView(plant({ '/.refloat-restore/lock': '' }), 'off');
  const onRead = (bytes) => (String(bytes) === 'aaaa' ? sleep(200) : undefined);
  expect(await run(new MemorySource({ '/a': 'aaaabbbb' }, { onRead }), dir)).toMatchObject({
    reason: 'TargetUnsupported',
    message: expect.stringContaining('write cache'),
  });
  expect(contents(dir)).toEqual({});
});

test('a mount that hides the number of links, as sshfs does, still gets its hard links', async () => {
  const [disk, linked] = [scratchDir(), { content: 'one file', linkGroup: 'g' }];
  const backup = Object.fromEntries(['/a', '/b', '/c', '/d/e', '/d/f'].map((path) => [path, linked]));
  const outcome = await run(backup, bindfsView(disk, '--hide-hard-links', '-o', 'attr_timeout=0'));
  expect(outcome).toMatchObject({ reason: 'Restored', result: { warnings: 0 } });
  expect(lstatSync(`${disk}/a`).nlink).toBe(5);
});

test('on FUSE, where folders are made in place, a commit that was killed is finished with no source', async () => {
  const { before, backedUp, expected } = rollBack();
  const endings = new Set<string>();
  const { dir: disk } = memoryVolume(64 * 1024);
  const view = bindfsView(disk);
  await inLanes(
    () => serveBackup(backedUp),
    async (number, backup) => {
      const dir = join(view, `${number}`);
      mkdirSync(dir);
      plantTree(dir, before);
      const killed = await backup.killAt(5 * number, dir, ROLL_BACK);
      const { reason, message } = await cleanUp({ targetDir: dir });
      const allowed = reason === 'Restored' ? [expected] : [pictureOf(before), expected];
      expect(allowed, `step ${5 * number}: ${message}`).toContainEqual(pictureOnDisk(join(disk, `${number}`)));
      endings.add(reason);
      return killed;
    },
  );
  expect(endings).toEqual(new Set(['Cancelled', 'Restored']));
});

describe('two restores that cannot see the lock of the other', () => {
  const [first, second] = ['1', '2'].map((mark) => ({ '/d/both': mark.repeat(12), [`/d/${mark}`]: mark }));

  test.each(['download', 'permit'])('the later one wins, if it comes at the %s of the first', async (moment) => {
    const disk = scratchDir();
    const [one, other] = [bindfsView(disk), bindfsView(disk)];
    let later: Promise<any> | undefined;
    const at = async (now: string) => {
      if (now === moment) await (later ??= run(second, other));
    };
    const source = new MemorySource(first, { onRead: () => at('download') });
    const earlier = await run(source, one, {}, { beforeCommit: () => at('permit') });
    expect([earlier.reason, (await later).reason, contents(disk)]).toEqual(['TargetBusy', 'Restored', second]);
  });
});

test('a write through another mount is seen, although this mount has cached the file', async () => {
  const disk = plant({ '/d/a': { content: 'old', mtimeMs: 0 } });
  const dir = bindfsView(disk, '-o', 'attr_timeout=600,entry_timeout=600');
  let isWritten = false;
  const beforeCommit = async () => void (isWritten ||= Boolean(plant({ '/d/a': 'newer' }, disk)));
  const { result } = await run({ '/d/a': 'backup' }, dir, { onConflict: 'KeepNewer' }, { beforeCommit });
  expect([result!.kept, contents(disk)]).toEqual([1, { '/d/a': 'newer' }]);
});

describe('a file that is a mount point', () => {
  function targetWithMountedFile(path: string) {
    const [dir, file] = [plant({ '/d/old': 'old', [path]: '' }), join(scratchDir(), 'file')];
    writeFileSync(file, 'mounted');
    mountAt(dir + path, '--bind', file);
    return { dir, file };
  }

  test.each(['/elsewhere/config', '/d/config'])('at %s is no obstacle, and is not deleted', async (path) => {
    const { dir } = targetWithMountedFile(path);
    const outcome = await run({ '/d/a': 'a' }, dir, ROLL_BACK);
    expect([outcome.reason, contents(dir)]).toEqual(['Restored', { '/d/a': 'a', [path]: 'mounted' }]);
  });

  test('is left as it is if its content is right, and refused if not', async () => {
    const { dir, file } = targetWithMountedFile('/d/config');
    const { mode, mtimeMs } = lstatSync(file);
    expect((await run({ '/d/config': { content: 'mounted', mode: 0o400 } }, dir)).reason).toBe('Restored');
    expect(await run({ '/d/config': 'other' }, dir, ROLL_BACK)).toMatchObject({
      reason: 'TargetUnsafe',
      message: expect.stringContaining('is a mount point'),
    });
    expect([readFileSync(file, 'utf8'), lstatSync(file)]).toMatchObject(['mounted', { mode, mtimeMs }]);
  });
});

test("new files and folders inherit their own folder's default ACL, as with cp", async () => {
  const { dir } = await loopVolume();
  plant({ '/open': FOLDER, '/private': FOLDER }, dir);
  execFileSync('setfacl', ['-m', 'default:user:1001:rwx', dir]);
  execFileSync('setfacl', ['-m', 'default:user:1002:r-x', `${dir}/open`]);
  const paths = ['/open/a', '/open/new/a', '/private/a', '/private/new/a', '/new/a'];
  await run(Object.fromEntries(paths.map((path) => [path, 'a'])), dir);
  const usersOf = (path: string) => String(execFileSync('getfacl', ['-pn', dir + path])).match(/(?<=^user:)\d+/gm);
  expect(paths.map(usersOf)).toEqual([['1002'], ['1002'], null, null, ['1001']]);
  expect(['/open/new', '/private/new'].map(usersOf)).toEqual([['1002'], null]);
});

test.each([
  ['+i', '/d/a', /"[^"]*\/d\/a" is immutable.*chattr -i/],
  ['+a', '/d/a', /"[^"]*\/d\/a" is append-only.*chattr -a/],
  ['+i', '/d/left-over', /left-over" is immutable/],
  ['+i', '/d', /\/d" is immutable/],
  ['+a', '/d', /\/d" is append-only/],
])('chattr %s on %s is refused with its cause, before any download', async (flag, path, message) => {
  const found = { '/d/a': 'old', '/d/left-over': 'x' };
  const [dir, source] = [plant(found, (await loopVolume()).dir), new MemorySource({ '/d/a': 'newer' })];
  execFileSync('chattr', [flag, dir + path]);
  expect(await run(source, dir, ROLL_BACK)).toMatchObject({
    reason: 'TargetNotWritable',
    message: expect.stringMatching(message),
  });
  expect([contents(dir), source.reads, existsSync(`${dir}/.refloat-restore`)]).toMatchObject([found, [], false]);
});

test.each([
  ['/d', { '/d/a': 'a', '/d/new/b': 'b' }, 'Restored'],
  ['', { '/d/a': 'a' }, 'Restored'],
  ['', { '/a': 'a' }, 'TargetNotWritable'],
])('with the folder "%s" append-only, adding %j ends as %s, and leaves no litter', async (path, backup, reason) => {
  const dir = plant({ '/d/old': 'old' }, (await loopVolume()).dir);
  const before = contents(dir);
  execFileSync('chattr', ['+a', dir + path]);
  expect((await run(backup, dir)).reason).toBe(reason);
  expect(contents(dir)).toEqual({ ...before, ...(reason === 'Restored' && backup) });
});

test('a cancel finds what was staged below an append-only root that others may write to', async () => {
  const dir = plant({ '/d/old': 'old' }, (await loopVolume()).dir);
  execFileSync('sh', ['-c', 'chmod g+w . && chattr +a .'], { cwd: dir });
  const beforeCommit = () => Promise.reject(new RefloatError('Interrupted', 'stopped'));
  await run({ '/d/a': 'a' }, dir, {}, { beforeCommit });
  expect(existsSync(`${dir}/d/.refloat-restore`)).toBe(true);
  expect((await cleanUp({ targetDir: dir })).reason).toBe('Cancelled');
  expect(contents(`${dir}/d`)).toEqual({ '/old': 'old' });
});
