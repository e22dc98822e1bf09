import * as fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { stagingParentsIn } from '../../../src/engine/plan/selection-boundary.ts';
import { Tree } from '../../../src/engine/tree/tree.ts';
import { Target } from '../../../src/engine/volume/target.ts';
import { cleanUp } from '../../../src/engine/index.ts';
import { BACKUP_TIME, FOLDER, POINT, contents, modeOf, plant, run } from './harness.ts';

const file = (content: string) => ({ content, mtimeMs: BACKUP_TIME });
const TALLY = { created: 1, updated: 0, unchanged: 0, kept: 0, deleted: 0, bytesWritten: 3, changes: [] };

/** The staging area of a restore into `root` that was killed in its commit, before it put `path` in place. */
function killedCommit(root: string, path: string, recordsRoot: boolean) {
  const header = { version: 1, runKey: 'k', pointInTime: POINT, final: true, tally: TALLY };
  const lines = [
    recordsRoot ? { ...header, host: '' } : header,
    { do: 'put', path, host: '', becomes: `3@${BACKUP_TIME}`, replaces: 0 },
    { do: 'setFolder', path: '/conf', metadata: { mode: 0o700 } },
  ];
  return {
    [`${root}/.refloat-restore/journal`]: lines.map((line) => `${JSON.stringify(line)}\n`).join(''),
    [`${root}/.refloat-restore/tree${path}`]: file('new'),
  };
}

describe.each([
  ['this release', true],
  ['the first release, which did not record its root', false],
])('a commit that was left unfinished by %s', (_, recordsRoot) => {
  const FOLDERS = { '/conf': { ...FOLDER, mode: 0o755 }, '/db/conf': { ...FOLDER, mode: 0o755 } };
  const inSubfolder = () => plant({ ...FOLDERS, ...killedCommit('/db', '/conf/a', recordsRoot) });
  const modes = (dir: string) => [modeOf(`${dir}/conf`), modeOf(`${dir}/db/conf`)];

  test('in a subfolder is left alone by a restore that does not reach it, and by a clean-up', async () => {
    const dir = inSubfolder();
    const before = contents(dir);
    expect((await run({ '/web': 'w' }, dir)).reason).toBe('Restored');
    expect((await cleanUp({ targetDir: dir })).reason).toBe('Cancelled');
    expect([contents(dir), modes(dir)]).toEqual([{ ...before, '/web': 'w' }, [0o755, 0o755]]);

    expect((await cleanUp({ targetDir: dir, subPath: 'db' })).reason).toBe('Restored');
    expect([contents(`${dir}/db`), modes(dir)]).toEqual([{ '/conf/a': 'new' }, [0o755, 0o700]]);
  });

  // The second mode is the one that `fsGroup` gives a volume.
  test.each([0o755, 0o2775])('in a subfolder is finished there by a restore that reaches it (%#)', async (mode) => {
    const dir = inSubfolder();
    fs.chmodSync(dir, mode);
    expect((await run({ '/db/b': 'b' }, dir)).reason).toBe('Restored');
    expect(contents(dir)).toEqual({ '/conf': FOLDER, '/db/conf/a': 'new', '/db/b': 'b' });
    expect(modes(dir)).toEqual([0o755, 0o700]);
  });

  test('above the target stops a restore only if it would change that target', async () => {
    const dir = plant({ ...FOLDERS, ...killedCommit('', '/db/a', recordsRoot) });
    expect((await run({ '/a': 'mine' }, dir, { subPath: 'db' })).reason).toBe('CommitUnfinished');
    expect(fs.readdirSync(`${dir}/db`)).toEqual(['conf']);
    expect((await run({ '/a': 'mine' }, dir, { subPath: 'web' })).reason).toBe('Restored');
  });
});

test('a slow search for other restores can be interrupted', async () => {
  const tree = new Tree();
  tree.ensureFolder('/a/b', -1);
  const target = new Target(plant({ '/a/b/.refloat-restore/lock': '' }), '');
  let nowMs = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (nowMs += 1000));
  onTestFinished(() => clock.mockRestore());
  expect(await stagingParentsIn(tree, target, new AbortController().signal)).toEqual(['/a/b']);
  await expect(stagingParentsIn(tree, target, AbortSignal.abort(new Error('stop')))).rejects.toThrow('stop');
});
