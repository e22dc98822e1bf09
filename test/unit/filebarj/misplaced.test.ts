/** Archives that are in another place, or have another name or time, than they should. */
import { copyFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { NEVER, archiveOf, load, putFiles, sourceOf, timeOf } from '../../support/filebarj-archives.ts';
import { restoreInto } from '../../support/filebarj-restore.ts';
import { type Written, writeIncrement } from '../../support/filebarj-writer.ts';
import { scratchDir } from '../../support/scratch.ts';

const START = 1_790_000_000;

test.for(['nightly', 'backups/2026/shop'])('archives in the subfolder %s prevent an empty start', async (subfolder) => {
  const dir = scratchDir();
  await archiveOf({ file: 'content' }, { to: join(dir, subfolder) });
  const start = (prefix: string) => restoreInto(scratchDir(), { dir, prefix }, { ifNoBackup: 'StartEmpty' });
  const refusal = { reason: 'BackupNotFound', message: expect.stringContaining(`subfolder "${subfolder}/"`) };
  expect(await start('app')).toMatchObject(refusal);
  await expect(sourceOf({ dir, prefix: 'app' }).listPoints('app', NEVER)).rejects.toMatchObject(refusal);
  expect((await start('other')).reason).toBe('StartedEmpty');
});

test.for([
  ['manifest', 'ManifestInvalid'],
  ['index', 'ChunkMissing'],
  ['00001', 'ChunkDamaged'],
])('the %s file of another run is refused', async ([kind, reason]) => {
  const older = await archiveOf({ file: 'older' });
  const newer = await archiveOf({ file: 'newer' }, { to: older.dir, startEpochSeconds: START + 60 });
  copyFileSync(join(older.dir, `${older.stem}.${kind}.cargo`), join(older.dir, `${newer.stem}.${kind}.cargo`));
  expect((await restoreInto(scratchDir(), newer)).reason).toBe(reason);
});

test('a manifest that is beyond the limits hides no other point, and stops no later chain', async () => {
  const older = await archiveOf({ file: 'older' });
  const newer = await archiveOf({ file: 'newer' }, { to: older.dir, startEpochSeconds: START + 60 });
  writeFileSync(join(older.dir, `${older.stem}.manifest.cargo`), gzipSync(Buffer.alloc(30_000_000, ' ')));
  expect((await sourceOf(newer).listPoints('app', NEVER)).map(({ kind }) => kind)).toEqual(['unreadable', 'full']);
  expect((await load(newer)).snapshot.pointInTime).toBe(timeOf(START + 60));
});

describe('after the clock was set back', () => {
  /** One chain, with a run at each of these seconds in turn. Each run adds a file. */
  async function chainAt(...seconds: number[]) {
    const [from, dir] = [scratchDir(), scratchDir()];
    let after: Written | undefined;
    for (const second of seconds) {
      putFiles(from, { [second]: `made at ${second}` });
      after = await writeIncrement({
        from,
        to: dir,
        prefix: 'app',
        root: '/data',
        after,
        startEpochSeconds: START + second,
      });
    }
    return { dir, prefix: 'app' };
  }

  test.for([[[100, 50]], [[100, 200, 150]], [[100, 200, 50, 60]], [[100, 200, 150, 300]], [[100, 300, 200, 50]]])(
    'the last of the runs at %j is the latest, and each can be restored by its time',
    async ([seconds]) => {
      const archives = await chainAt(...seconds!);
      expect((await load(archives)).snapshot.pointInTime).toBe(timeOf(START + seconds!.at(-1)!));
      for (const [index, second] of seconds!.entries()) {
        const { files } = await load(archives, timeOf(START + second));
        expect(files.map(({ lost }) => lost)).toEqual(Array.from({ length: index + 1 }));
      }
    },
  );

  test('an increment of an older chain is not taken for a later one', async () => {
    const archives = await chainAt(10, 20);
    await archiveOf({ file: 'new chain' }, { to: archives.dir, startEpochSeconds: START + 30 });
    for (const kind of ['manifest', 'index', '00001']) rmSync(join(archives.dir, `app-${START + 10}.${kind}.cargo`));
    expect((await load(archives)).snapshot).toMatchObject({ pointInTime: timeOf(START + 30), warnings: [] });
  });

  test('an increment that nothing ties to a chain is warned of', async () => {
    const full = await archiveOf({ file: 'old' });
    const later = await archiveOf({ file: 'all new' }, { to: full.dir, after: full, startEpochSeconds: START - 60 });
    expect((await load(full)).snapshot.warnings).toMatchObject([{ message: expect.stringContaining(later.stem) }]);
  });
});
