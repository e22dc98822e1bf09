import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { NEVER, archiveOf, load, putFiles, recordOf, sourceOf } from '../../support/filebarj-archives.ts';
import { restoreInto } from '../../support/filebarj-restore.ts';
import { scratchDir } from '../../support/scratch.ts';

const OPEN = { permissions: 'rwxr-xr-x', owner: 'app', group: 'app' };

/** A backup of `/data/file` and an empty `/data/db`, with these fields laid over their records. */
function archiveWith(db: object, file: object = {}) {
  return archiveOf(
    { file: 'content', 'db/': '' },
    {
      editManifest(manifest) {
        Object.assign(recordOf(manifest, '/data'), OPEN);
        Object.assign(recordOf(manifest, '/data/db'), OPEN, db);
        Object.assign(recordOf(manifest, '/data/file'), OPEN, file);
      },
    },
  );
}

test.for([
  ['an open folder', {}, {}, 'empty'],
  ['a folder that nobody may list', { permissions: '-wx------' }, {}, 'unreadable'],
  ['that folder, in a job that ran as root', { permissions: '---------' }, { permissions: '---------' }, 'empty'],
  ['a private folder', { permissions: 'rwx------' }, {}, 'doubtful'],
  [
    "a private folder, whose owner's files were read",
    { permissions: 'rwx------' },
    { permissions: 'rw-------' },
    'empty',
  ],
  [
    "another user's private folder",
    { permissions: 'rwx------', owner: 'pg' },
    { permissions: 'rw-------' },
    'doubtful',
  ],
  ["a group's folder, whose files were read", { permissions: 'rwxr-x---' }, { permissions: 'rw-r-----' }, 'empty'],
  ['a folder with an error', { error: 'Permission denied' }, {}, 'unreadable'],
  ['a missing path', { file_type: 'MISSING' }, {}, 'unreadable'],
  ['a socket', { file_type: 'OTHER' }, {}, 'doubtful'],
] as const)('%s', async ([, db, file, verdict]) => {
  const archives = await archiveWith(db, file);
  const { snapshot } = await load(archives);
  const unreadable = verdict === 'unreadable' ? ['/data/db'] : [];
  expect(snapshot.unreadable?.paths).toEqual(unreadable);
  expect(snapshot.warnings).toHaveLength(verdict === 'doubtful' ? 1 : 0);
  expect(['/data/db/table', '/data/new'].map((path) => snapshot.covers!(path, 'file'))).toEqual([
    verdict === 'empty',
    true,
  ]);
  expect(await sourceOf(archives).listPoints('app', NEVER)).toMatchObject([{ unreadablePaths: unreadable.length }]);
});

test('a file without content counts in the listing', async () => {
  const archives = await archiveWith({}, { archive_metadata_id: null });
  expect(await sourceOf(archives).listPoints('app', NEVER)).toMatchObject([{ unreadablePaths: 1, changedFiles: 0 }]);
});

describe('a source of which the backup holds nothing', () => {
  test('makes every later point incomplete if it once held something, and keeps its files in a roll-back', async () => {
    const first = await archiveOf({ ledger: 'precious' });
    const second = await archiveOf({}, { to: first.dir, after: first });
    const third = await archiveOf(
      {},
      { to: first.dir, after: second, editManifest: (manifest) => (manifest.files = {}) },
    );
    const points = await sourceOf(third).listPoints('app', NEVER);
    expect(points.map(({ unreadablePaths }) => unreadablePaths)).toEqual([0, 1, 1]);
    expect((await load(third)).snapshot.unreadable?.paths).toEqual(['/data']);

    const target = putFiles(scratchDir(), { 'data/ledger': 'precious' });
    const rollBack = {
      pointInTime: points[1]!.pointInTime,
      onConflict: 'Overwrite',
      deleteMissing: true,
      includePaths: ['/data'],
    } as const;
    expect((await restoreInto(target, third, { ...rollBack, ifIncomplete: 'Fail' })).reason).toBe('PointIncomplete');
    expect((await restoreInto(target, third, rollBack)).reason).toBe('Restored');
    expect(existsSync(join(target, 'data/ledger'))).toBe(true);
  });

  test('is only warned of if it never did', async () => {
    const first = await archiveOf({});
    const { snapshot } = await load(await archiveOf({}, { to: first.dir, after: first }));
    expect([snapshot.unreadable?.paths, snapshot.warnings?.length]).toEqual([[], 1]);
  });
});
