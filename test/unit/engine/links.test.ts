import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BACKUP_TIME, MemorySource, contents, plant, run, traces } from './harness.ts';

const OVERWRITE = { onConflict: 'Overwrite' };

describe('a symlink where the backup has a folder', () => {
  const backup = () => new MemorySource({ '/srv/app/sub/config': 'good' }, { snapshot: { roots: ['/srv/app'] } });
  const targetWithLinkAt = (path: string) => plant({ [path]: { link: '/disk' }, '/disk/other': 'other' });

  test.each([
    ["above the backup's root", '/srv', {}],
    ["at the backup's root", '/srv/app', {}],
    ['above the included path', '/srv/app/sub', { includePaths: ['/srv/app/sub/config'] }],
    ["at a mapping's destination", '/moved', { pathMappings: [{ from: '/srv/app/sub', to: '/moved' }] }],
    ["above a mapping's destination", '/up', { pathMappings: [{ from: '/srv/app', to: '/up/moved' }] }],
  ])('is not replaced %s, by any policy', async (_, path, options) => {
    for (const onConflict of ['Fail', 'Overwrite', 'Keep', 'KeepNewer']) {
      const dir = targetWithLinkAt(path);
      const before = traces(dir);
      expect(await run(backup(), dir, { ...options, onConflict, deleteMissing: true })).toMatchObject({
        reason: 'Conflict',
        message: expect.stringMatching(`"${path}" is a symlink.*map the path to where the symlink leads`),
      });
      expect(traces(dir)).toEqual(before);
    }
  });

  test('is replaced inside the selection, and what it led to stays', async () => {
    const dir = targetWithLinkAt('/srv/app/sub');
    await run(backup(), dir, OVERWRITE);
    expect(contents(dir)).toEqual({ '/srv/app/sub/config': 'good', '/disk/other': 'other' });
  });
});

describe('hard links', () => {
  const same = { content: 'aaaabbbb', mode: 0o644, mtimeMs: BACKUP_TIME };
  const separate = { '/a': same, '/b': same };
  const grouped = { '/a': { ...same, linkGroup: 'g' }, '/b': { ...same, linkGroup: 'g' } };
  const recorded = (tree, settings = {}) =>
    new MemorySource(tree, { snapshot: { recordsHardLinks: true }, ...settings });
  const areLinked = (dir: string) => fs.statSync(`${dir}/a`).ino === fs.statSync(`${dir}/b`).ino;
  const linkedTarget = () => {
    const dir = plant({ '/a': same });
    fs.linkSync(`${dir}/a`, `${dir}/b`);
    return dir;
  };

  test('between files that the backup had apart are broken', async () => {
    const dir = linkedTarget();
    await run(recorded(separate), dir, OVERWRITE);
    expect([areLinked(dir), contents(dir)]).toEqual([false, { '/a': same.content, '/b': same.content }]);
  });

  test('that have become copies are made again', async () => {
    const dir = plant(separate);
    await run(recorded(grouped), dir, OVERWRITE);
    expect(areLinked(dir)).toBe(true);
  });

  test.each([
    ['the policy forbids replacing', recorded(separate), {}, 'was separate in the backup'],
    ['the backup does not record them', new MemorySource(separate), OVERWRITE, 'does not record'],
  ])('stay, with a warning, where %s', async (_, source, options, warning) => {
    const dir = linkedTarget();
    const { result } = await run(source, dir, options);
    expect([areLinked(dir), result!.warningMessages]).toEqual([true, [expect.stringContaining(warning)]]);
  });

  test('to one file are compared once', async () => {
    // With no digests, comparing a file takes a download of each of its two pieces.
    const source = recorded(grouped, { digests: false });
    expect((await run(source, linkedTarget())).result).toMatchObject({ unchanged: 2, warnings: 0 });
    expect(source.reads).toHaveLength(2);
  });
});
