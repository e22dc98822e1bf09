import { cpSync, readdirSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  NEVER,
  archiveOf,
  contentOf,
  editManifest,
  fixture,
  fixtureCopy,
  flipByte,
  load,
  putFiles,
  sourceOf,
  timeOf,
} from '../../support/filebarj-archives.ts';
import { restoreInto } from '../../support/filebarj-restore.ts';
import { scratchDir } from '../../support/scratch.ts';

const failure = (reason: string, message: RegExp) => ({ reason, message: expect.stringMatching(message) });

describe('choosing a point', () => {
  test('takes the newest at or before the time, and that time gives it again', async () => {
    const chain = fixture('chain');
    const [first, second] = chain.points.map(({ epochSeconds }) => timeOf(epochSeconds));
    const justBefore = new Date(Date.parse(second) - 1).toISOString();
    expect((await load(chain, justBefore)).snapshot.pointInTime).toBe(first);
    expect((await load(chain, second)).snapshot.pointInTime).toBe(second);
    const latest = await load(chain);
    expect(latest.snapshot.pointInTime).toBe(timeOf(chain.points.at(-1)!.epochSeconds));
    expect((await load(chain, latest.snapshot.pointInTime)).entries).toEqual(latest.entries);
  });

  test('a time before the first names the earliest', async () => {
    await expect(load(fixture('chain'), '2020-01-01T00:00:00Z')).rejects.toMatchObject(
      failure('BackupNotFound', /at or before 2020-01-01T00:00:00Z; the earliest is from 2026-12-21T12:13:25Z/),
    );
  });

  test('a time inside a merged range gives the increment before it', async () => {
    expect((await load(fixture('merged-encrypted'), timeOf(1797855285))).snapshot.pointInTime).toBe(timeOf(1797855281));
    await expect(load(fixture('merged'), timeOf(1797855252))).rejects.toMatchObject({ reason: 'BackupNotFound' });
  });

  test.each(['db-logs', 'db-2024', 'db-1790000000'])('prefix db does not catch %s', async (other) => {
    const db = await archiveOf({ mine: 'a' }, { prefix: 'db', startEpochSeconds: 1_790_000_100 });
    const rival = await archiveOf({ theirs: 'b' }, { prefix: other, to: db.dir, startEpochSeconds: 1_790_000_200 });
    expect((await load(db)).files.map(({ path }) => path)).toEqual(['/data/mine']);
    expect((await load(rival)).files.map(({ path }) => path)).toEqual(['/data/theirs']);
    expect(await sourceOf(db).listPoints('db', NEVER)).toHaveLength(1);
    expect(await sourceOf(db).listSets(NEVER)).toEqual(['db', other]);
  });

  test('an unknown prefix names those that exist', async () => {
    await expect(load({ ...fixture('names'), prefix: 'wiki' })).rejects.toMatchObject(
      failure('BackupNotFound', /no backup with the prefix "wiki"; it has "wiki-names"/),
    );
  });

  test('passes over an unfinished run, and says so', async () => {
    const chain = fixtureCopy('chain');
    rmSync(join(chain.dir, 'chain-1797855220.manifest.cargo'));
    const { snapshot } = await load(chain);
    expect(snapshot.pointInTime).toBe(timeOf(1797855217));
    expect(snapshot.warnings).toEqual([{ count: 1, message: expect.stringMatching(/unfinished.*"chain-1797855220"/) }]);
  });

  test("does not pass over a run that the job's history shows to have finished", async () => {
    const chain = fixtureCopy('chain');
    rmSync(join(chain.dir, 'chain-1797855220.manifest.cargo'));
    putFiles(chain.dir, { '.history/chain-1797855220.manifest.json.gz': '' });
    await expect(load(chain)).rejects.toMatchObject(
      failure('ManifestInvalid', /"chain-1797855220.manifest.cargo" is missing, though .* before it is 2026-/),
    );
    expect((await load(chain, timeOf(1797855217))).snapshot.warnings).toEqual([]);
  });

  test('the remains of an unfinished run are no backup, nor proof that there is none', async () => {
    const example = fixtureCopy('dir-example');
    rmSync(join(example.dir, 'example-1797855123.manifest.cargo'));
    expect(await sourceOf(example).listSets(NEVER)).toEqual(['example']);
    const remains = failure('BackupNotFound', /remains of an unfinished run/);
    await expect(sourceOf(example).listPoints('example', NEVER)).rejects.toMatchObject(remains);
    expect(await restoreInto(scratchDir(), example, { ifNoBackup: 'StartEmpty' })).toMatchObject(remains);
    const other = { ...example, prefix: 'other' };
    expect((await restoreInto(scratchDir(), other, { ifNoBackup: 'StartEmpty' })).reason).toBe('StartedEmpty');
    await expect(load(example)).rejects.toMatchObject(
      failure('BackupNotFound', /remains of an unfinished run: "example-1797855123.manifest.cargo" is missing/),
    );
  });

  test('an absent folder is not an empty listing', async () => {
    await expect(sourceOf({ dir: join(scratchDir(), 'absent'), prefix: 'a' }).listSets(NEVER)).rejects.toThrow(
      /absent/,
    );
  });
});

describe('a manifest that the chain needs', () => {
  const damages = {
    flipped: (path: string) => flipByte(path, 900),
    'flipped in its CRC': (path: string) => flipByte(path, -6),
    'cut short': (path: string) => truncateSync(path, 700),
    empty: (path: string) => truncateSync(path, 0),
    'of another kind': (path: string) => writeFileSync(path, '<html>Access denied</html>'),
  };
  test.each(Object.entries(damages))('never yields older data when it is %s', async (_, damage) => {
    for (const name of ['wiki-1797855242.manifest.cargo', 'wiki-1797855239.manifest.cargo']) {
      const wiki = fixtureCopy('two-chains');
      damage(join(wiki.dir, name));
      await expect(load(wiki)).rejects.toMatchObject(failure('ManifestInvalid', new RegExp(`^manifest "${name}"`)));
      expect((await load(wiki, timeOf(1797855236))).snapshot.pointInTime).toBe(timeOf(1797855236));
    }
  });

  test('is not replaced by one of the chain before', async () => {
    const wiki = fixtureCopy('two-chains');
    rmSync(join(wiki.dir, 'wiki-1797855239.manifest.cargo'));
    await expect(load(wiki)).rejects.toMatchObject(
      failure('ManifestInvalid', /builds on version 0 .* missing; it may be "wiki-1797855239.manifest.cargo"/),
    );
  });

  test('is trusted only once its tag has passed', async () => {
    for (const name of ['sealed-1797855172.manifest.cargo', 'sealed-1797855176.manifest.cargo']) {
      const sealed = fixtureCopy('encrypted');
      flipByte(join(sealed.dir, name), -1);
      const entries: unknown[] = [];
      const request = { backupSet: 'sealed', includePaths: [], wants: () => true };
      await expect(sourceOf(sealed).load(request, (entry) => entries.push(entry), NEVER)).rejects.toMatchObject(
        failure('ManifestInvalid', new RegExp(`"${name}" fails its authentication tag`)),
      );
      expect(entries).toEqual([]);
    }
  });

  test('must fit its name', async () => {
    const { dir } = fixtureCopy('dir-example');
    for (const name of readdirSync(dir)) renameSync(join(dir, name), join(dir, name.replace('example', 'db')));
    await expect(load({ dir, prefix: 'db' })).rejects.toMatchObject(
      failure('ManifestInvalid', /does not fit its name/),
    );
  });

  test('may have its fields in any order', async () => {
    const chain = fixtureCopy('chain');
    editManifest(join(chain.dir, 'chain-1797855205.manifest.cargo'), (manifest) => {
      const { job_configuration: job } = manifest;
      delete manifest.job_configuration;
      manifest.job_configuration = job;
    });
    expect((await load(chain)).entries).toEqual((await load(fixture('chain'))).entries);
  });
});

describe('merges', () => {
  /** Version 2 reuses content of version 0, which the merge of 0 and 1 has dropped. */
  async function lossyMerge() {
    const v0 = await archiveOf({ gone: 'back again', kept: 'kept' });
    const dir = v0.dir;
    await archiveOf({ kept: 'kept' }, { to: dir, after: v0 });
    const v2 = await archiveOf(
      { gone: '', kept: 'newer' },
      {
        to: dir,
        after: { ...v0, startEpochSeconds: v0.startEpochSeconds + 60, manifest: { backup_versions: [1], files: {} } },
        editManifest(manifest) {
          const entryOf = (from: any) => from.archive_entries[Object.values<any>(from.files)[1].archive_metadata_id];
          entryOf(manifest).archive_location = entryOf(v0.manifest).archive_location;
        },
      },
    );
    const originals = readdirSync(dir).filter((name) => !name.startsWith(v2.stem));
    await archiveOf(
      { kept: 'kept' },
      {
        to: dir,
        prefix: v0.stem,
        startEpochSeconds: v0.startEpochSeconds + 60,
        editManifest(manifest) {
          manifest.backup_versions = [0, 1];
          manifest.job_configuration.file_name_prefix = 'app';
        },
      },
    );
    return { dir, prefix: 'app', originals };
  }

  test('content that a merge dropped is lost, and nothing else is', async () => {
    const archives = await lossyMerge();
    for (const name of archives.originals) rmSync(join(archives.dir, name));
    const { files } = await load(archives);
    expect(Object.fromEntries(files.map(({ path, lost }) => [path, lost]))).toEqual({
      '/data/gone': 'its content was lost in a merge: index "app-1790000000-1790000060.index.cargo" lacks it',
      '/data/kept': undefined,
    });
  });

  test('it is found in the originals while they are there', async () => {
    const { files, reader } = await load(await lossyMerge());
    expect(
      String(
        await contentOf(
          await reader(),
          files.find(({ path }) => path === '/data/gone')!,
        ),
      ),
    ).toBe('back again');
  });

  test('originals are not read when the merged increment has it all', async () => {
    const kept = fixtureCopy('merged-kept');
    for (const stem of ['kept-1797855265', 'kept-1797855268'])
      writeFileSync(join(kept.dir, `${stem}.manifest.cargo`), 'x');
    expect((await load(kept)).entries).toEqual((await load(fixture('merged-kept'))).entries);
  });
});

describe('listing', () => {
  test('gives each point once, with its kind and size', async () => {
    const kept = fixture('merged-kept');
    const kinds = ['full', 'incremental', 'merged-incremental', 'incremental'];
    expect(await sourceOf(kept).listPoints('kept', NEVER)).toEqual(
      kept.points.map(({ epochSeconds, entries }, index) => ({
        pointInTime: timeOf(epochSeconds),
        pointId: timeOf(epochSeconds).replaceAll(/[-:]/g, ''),
        kind: kinds[index],
        files: entries.filter(({ type }) => type !== 'dir').length,
        sizeBytes: entries.reduce((sum, { size }) => sum + (size ?? 0), 0),
        unreadablePaths: 0,
        changedFiles: 0,
      })),
    );
  });

  test('shows points that are damaged, or encrypted with no key at hand', async () => {
    const chain = fixtureCopy('chain');
    cpSync(fixture('encrypted').dir, chain.dir, { recursive: true });
    flipByte(join(chain.dir, 'chain-1797855220.manifest.cargo'), 900);
    const source = sourceOf(chain);
    expect(await source.listSets(NEVER)).toEqual(['chain', 'sealed']);
    expect((await source.listPoints('chain', NEVER)).at(-1)).toEqual({
      pointInTime: timeOf(1797855220),
      pointId: '20261221T121340Z',
      kind: 'damaged',
      damage: expect.stringContaining('chain-1797855220.manifest.cargo'),
    });
    expect((await source.listPoints('sealed', NEVER)).map(({ kind }) => kind)).toEqual(['encrypted', 'encrypted']);
  });
});
