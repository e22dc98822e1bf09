import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, lstatSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { cleanUp } from '../../../src/engine/index.ts';
import { loopVolume, memoryVolume, mountAt } from '../../support/loop-volume.ts';
import { scratchDir } from '../../support/scratch.ts';
import { NOBODY, ROLL_BACK, asNobody, serveBackup } from './support/backup.ts';
import { rollBack } from './support/roll-back.ts';
import { NEW_TIME, OLD_TIME, noise, pictureOf, pictureOnDisk, plant, treeOf, walk } from './support/trees.ts';

const { before, backedUp, expected } = rollBack();

test('a read-only mount is refused before any download, and a dry run works on it', async () => {
  const { dir } = await loopVolume();
  plant(dir, before);
  execFileSync('mount', ['-o', 'remount,ro', dir]);
  const backup = await serveBackup(backedUp);
  const refused = await backup.restore(dir, ROLL_BACK);
  expect(refused).toMatchObject({
    reason: 'TargetNotWritable',
    message: expect.stringContaining('read-only'),
    fetched: [],
  });
  const plan = await backup.restore(dir, { ...ROLL_BACK, dryRun: true });
  expect(plan.reason).toBe('DryRunComplete');

  execFileSync('mount', ['-o', 'remount,rw', dir]);
  expect((await backup.expectResumes(dir, ROLL_BACK, expected, 'writable again')).result).toEqual(plan.result);
});

describe('as a user who is not root', () => {
  test("it restores below a root that it cannot write, beside root's lost+found", async () => {
    const { dir } = await loopVolume();
    plant(dir, before, NOBODY);
    const { result } = await (
      await serveBackup(backedUp)
    ).expectResumes(dir, ROLL_BACK, expected, 'nobody', asNobody());
    expect(result.warningMessages).toEqual([]);
    const owners = walk(join(dir, 'data')).map(([, { uid }]) => uid);
    expect(new Set(owners)).toEqual(new Set([NOBODY]));
  });

  test('a root that it would have to write is refused before any download', async () => {
    const { dir } = await loopVolume();
    const outcome = await (await serveBackup(backedUp)).restore(dir, {}, asNobody());
    expect(outcome).toMatchObject({
      reason: 'TargetNotWritable',
      message: expect.stringContaining(`${NOBODY}`),
      fetched: [],
    });
    expect(pictureOnDisk(dir)).toEqual({});
  });

  test("mapped onto a root of its group, it deletes left-overs, spares lost+found, and leaves the root's mode", async () => {
    const { dir } = await loopVolume();
    chownSync(dir, 0, NOBODY);
    chmodSync(dir, 0o2775);
    plant(dir, treeOf({ 'left-over': 'old' }, OLD_TIME), NOBODY);
    writeFileSync(join(dir, 'lost+found/#12'), 'found by fsck');
    const backup = await serveBackup(treeOf({ 'data/': { mode: 0o700 }, 'data/a': 'new' }, NEW_TIME));
    const { json } = await backup.start(dir, { ...ROLL_BACK, targetMapping: '/data=/' }, asNobody()).done;
    expect(json).toMatchObject({ reason: 'Restored', result: { created: 1, deleted: 1, warnings: 0 } });
    expect(Object.keys(pictureOnDisk(dir)).sort()).toEqual(['a', 'lost+found/#12']);
    expect(lstatSync(dir).mode & 0o7777).toBe(0o2775);
  });

  test.each([false, true])(
    'read-only files and folders are replaced, deleted and made (read back: %s)',
    async (readBack) => {
      const { dir } = await loopVolume();
      const closed = { 'data/': { mode: 0o555 }, 'data/closed/': { mode: 0o500 } };
      const old = {
        'data/closed/changed': { content: 'old', mode: 0o400 },
        'data/closed/gone/': { mode: 0o555 },
        'data/closed/gone/file': { content: 'left over', mode: 0o000 },
      };
      const fresh = {
        'data/closed/changed': { content: 'new', mode: 0o444 },
        'data/closed/made/': { mode: 0o555 },
        'data/closed/made/unreadable': { content: 'secret', mode: 0o000 },
      };
      plant(dir, treeOf({ ...closed, ...old }, OLD_TIME), NOBODY);
      const tree = treeOf({ ...closed, ...fresh }, NEW_TIME);
      const backup = await serveBackup(tree);
      const { result } = await backup.expectResumes(
        dir,
        { ...ROLL_BACK, readBack },
        pictureOf(tree),
        'closed',
        asNobody(),
      );
      expect(result).toMatchObject({ created: 1, updated: 1, deleted: 1, warnings: 0 });
    },
  );

  test.each([0o000, 0o300, 0o600])('a folder whose mode %i shuts its owner out is restored', async (mode) => {
    const dir = scratchDir();
    chownSync(dir, NOBODY, NOBODY);
    const tree = treeOf({ 'data/': {}, 'data/shut/': { mode }, 'data/shut/sub/': {}, 'data/shut/a': 'a' }, NEW_TIME);
    await (await serveBackup(tree)).expectResumes(dir, ROLL_BACK, pictureOf(tree), 'shut', asNobody());
  });

  test("another user's folder in the way is refused before anything changes", async () => {
    const { dir } = await loopVolume();
    plant(dir, before, NOBODY);
    chownSync(join(dir, 'data/sub'), 0, 0);
    const outcome = await (await serveBackup(backedUp)).restore(dir, ROLL_BACK, asNobody());
    expect(outcome).toMatchObject({
      reason: 'TargetNotWritable',
      message: expect.stringContaining('data/sub'),
      fetched: [],
    });
    expect(pictureOnDisk(dir)).toEqual(pictureOf(before));
  });

  test("another user's file in a sticky folder is refused before any download", async () => {
    const { dir } = await loopVolume();
    plant(dir, treeOf({ 'data/': { mode: 0o1777 }, 'data/a': 'old' }, OLD_TIME));
    const backup = await serveBackup(treeOf({ 'data/a': 'newer' }, NEW_TIME));
    expect(await backup.restore(dir, ROLL_BACK, asNobody())).toMatchObject({
      reason: 'TargetNotWritable',
      fetched: [],
    });
  });

  test('root does not call a commit undone that this user left half done, and its restore leaves no litter', async () => {
    const { dir } = await loopVolume();
    plant(dir, before, NOBODY);
    const backup = await serveBackup(backedUp);
    const journal = { version: 1, runKey: 'k', pointInTime: '2026-03-02T04:00:00Z', final: true, tally: {} };
    plant(join(dir, 'data'), treeOf({ '.refloat-restore/journal': `${JSON.stringify(journal)}\n` }, OLD_TIME), NOBODY);
    expect((await cleanUp({ targetDir: dir })).reason).toBe('PartiallyRestored');
    await backup.expectResumes(dir, ROLL_BACK, expected, 'root');
  });
});

describe('another file system below the target', () => {
  function targetWithMountAt(path: string, sizeKiB = 1024) {
    const dir = scratchDir();
    memoryVolume(sizeKiB, join(dir, path));
    plant(dir, before);
    return dir;
  }

  test('files are restored on both', async () => {
    const dir = targetWithMountAt('data/sub');
    await (await serveBackup(backedUp)).expectResumes(dir, ROLL_BACK, expected, 'two file systems');
    expect(lstatSync(join(dir, 'data/sub/changed')).dev).not.toBe(lstatSync(dir).dev);
  });

  test('a bind mount of the same file system, which no rename crosses, is restored into too', async () => {
    const dir = scratchDir();
    mountAt(join(dir, 'data/sub'), '--bind', scratchDir());
    plant(dir, before);
    const { result } = await (await serveBackup(backedUp)).expectResumes(dir, ROLL_BACK, expected, 'a bind mount');
    expect(result.warnings).toBe(0);
  });

  test('its own lack of room is found before anything is staged', async () => {
    const dir = targetWithMountAt('data/sub', 64);
    const outcome = await (await serveBackup(backedUp)).restore(dir, ROLL_BACK);
    expect(outcome).toMatchObject({
      reason: 'NotEnoughSpace',
      message: expect.stringMatching(/^the restore needs .*data\/sub/),
    });
    expect(pictureOnDisk(dir)).toEqual(pictureOf(before));
  });

  test('a mount point where a file belongs is refused, and nothing in it is deleted', async () => {
    const dir = targetWithMountAt('data/folder-then-file');
    const outcome = await (await serveBackup(backedUp)).restore(dir, ROLL_BACK);
    expect(outcome).toMatchObject({ ok: false, message: expect.stringContaining('folder-then-file'), fetched: [] });
    expect(pictureOnDisk(dir)).toEqual(pictureOf(before));
  });

  test('one that the backup does not have is not emptied by deleteMissing', async () => {
    const dir = targetWithMountAt('data/gone/deep');
    expect(await (await serveBackup(backedUp)).restore(dir, ROLL_BACK)).toMatchObject({ reason: 'Restored' });
    const spared = Object.entries(pictureOf(before)).filter(([path]) => path.startsWith('data/gone'));
    expect(pictureOnDisk(dir)).toEqual({ ...expected, ...Object.fromEntries(spared) });
  });
});

describe('a second restore on the same target', () => {
  /** Starts a restore whose downloads wait for `release`. */
  async function startHeld(dir: string) {
    const backup = await serveBackup(backedUp);
    const { promise, resolve: release } = Promise.withResolvers<void>();
    backup.vendor.inject('chunk', () => promise);
    const run = backup.start(dir, ROLL_BACK);
    onTestFinished(() => void run.child.kill('SIGKILL'));
    await expect.poll(() => backup.vendor.requestsTo('chunk').length).toBeGreaterThan(0);
    return { ...run, release };
  }

  test('is turned away, as is a cancel, and the first ends unharmed', async () => {
    const dir = scratchDir();
    plant(dir, before);
    const first = await startHeld(dir);
    const other = await serveBackup(treeOf({ 'data/other': 'of another backup' }, NEW_TIME));
    expect(await other.restore(dir, ROLL_BACK)).toMatchObject({ reason: 'TargetBusy', fetched: [] });
    expect(await cleanUp({ targetDir: dir })).toMatchObject({ reason: 'TargetBusy' });
    first.release();
    expect((await first.done).json).toMatchObject({ reason: 'Restored' });
    expect(pictureOnDisk(dir)).toEqual(expected);
  });

  test('takes over from one that was killed, and none of its staged files appear', async () => {
    const dir = scratchDir();
    await (await startHeld(dir)).stop('SIGKILL');
    const tree = treeOf({ 'data/other': 'of another backup' }, NEW_TIME);
    const { result } = await (await serveBackup(tree)).expectResumes(dir, {}, pictureOf(tree), 'another backup');
    expect(result).toMatchObject({ created: 1 });
  });

  test('started at the same moment, never mixes two backups', async () => {
    const trees = ['a', 'b', 'c'].map((seed) =>
      treeOf({ [`data/${seed}`]: seed, 'data/both': noise(seed, 64) }, NEW_TIME),
    );
    const backups = await Promise.all(trees.map((tree) => serveBackup(tree)));
    for (let round = 0; round < 4; round++) {
      const dir = scratchDir();
      const runs = await Promise.all(backups.map((backup) => backup.start(dir, ROLL_BACK).done));
      const outcomes = runs.map(({ json }) => json);
      expect(outcomes.filter(({ reason }) => reason !== 'Restored' && reason !== 'TargetBusy')).toEqual([]);
      const winners = trees.filter((_, at) => outcomes[at].ok).map(pictureOf);
      expect(winners).toContainEqual(pictureOnDisk(dir));
    }
  });
});
