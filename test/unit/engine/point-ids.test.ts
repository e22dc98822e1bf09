import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { MemorySource, POINT, contents, plant, run } from './harness.ts';

/** Snapshots that share one time. Each holds its own id. */
const sourceOf = (...ids: string[]) =>
  new MemorySource({}, { points: ids.map((pointId) => ({ pointInTime: POINT, pointId, tree: { '/id': pointId } })) });

async function interrupted(options = {}) {
  const [dir, stop] = [plant(), new AbortController()];
  const job = { signal: stop.signal, beforeCommit: async () => stop.abort() };
  expect(await run(sourceOf('aa11'), dir, options, job)).toMatchObject({ reason: 'Interrupted', pointId: 'aa11' });
  return dir;
}

test.for([
  ['the latest again', {}, {}, 'aa11'],
  ['the same time again', { pointInTime: POINT }, { pointInTime: POINT }, 'aa11'],
  ['the same start of an id, which another now shares', { pointId: 'aa' }, { pointId: 'aa' }, 'aa11'],
  ['the point that the first attempt chose', {}, { pointInTime: POINT, pointId: 'aa11' }, 'aa11'],
  ['another id', {}, { pointId: 'aa22' }, 'aa22'],
  ['another id, pinned with the same time', { pointInTime: POINT }, { pointInTime: POINT, pointId: 'aa22' }, 'aa22'],
  ['the latest, after an id', { pointId: 'aa11' }, {}, 'aa22'],
] as const)(
  'of two points with one time, a second attempt that asks for %s gets the right one',
  async ([, first, second, pointId]) => {
    const dir = await interrupted(first);
    expect(await run(sourceOf('aa11', 'aa22'), dir, second)).toMatchObject({ reason: 'Restored', pointId });
    expect(contents(dir)).toEqual({ '/id': pointId });
  },
);

test('a run whose point is gone does not take another of the same time', async () => {
  const dir = await interrupted();
  expect([(await run(sourceOf('aa22'), dir)).reason, contents(dir)]).toEqual(['BackupChanged', {}]);
});

test('a run that recorded no id resumes when it is pinned with one', async () => {
  const dir = await interrupted();
  const file = `${dir}/.refloat-restore/run.json`;
  writeFileSync(file, `${JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), pointId: undefined })}\n`);
  const outcome = await run(sourceOf('aa11'), dir, { pointInTime: POINT, pointId: 'aa11' });
  expect(outcome).toMatchObject({ ok: true, pointId: 'aa11', message: expect.stringContaining('resumes') });
});

test('an id that does not exist never starts the target empty', async () => {
  const source = new MemorySource({}, { points: [], sets: [] });
  expect((await run(source, plant(), { pointId: 'aa', ifNoBackup: 'StartEmpty' })).reason).toBe('BackupNotFound');
});
