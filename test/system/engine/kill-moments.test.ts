import { join } from 'node:path';
import { expect, test } from 'vitest';
import { memoryVolume } from '../../support/loop-volume.ts';
import { seededBytes } from '../../support/random-bytes.ts';
import { runs } from '../../support/runs.ts';
import { ROLL_BACK, inLanes, serveBackup } from './support/backup.ts';
import { rollBack } from './support/roll-back.ts';
import { KIB, MIB, NEW_TIME, noise, pictureOf, pictureOnDisk, plant, treeOf } from './support/trees.ts';

/** About how many kills a run gets, and about how many steps it has. The kills go on until one comes too late. */
const MOMENTS = runs(15);
const STEPS = 300;

const many = (seed: string, length: number) =>
  Object.fromEntries(Array.from({ length }, (_, at) => [`data/many/${at % 5}/${at}`, `${seed} ${at}`]));

test.each([
  { commit: 'AllOrNothing', volumeKiB: 2048 },
  { commit: 'PerFile', volumeKiB: 1000 },
] as const)('$commit: killed at seeded moments, a rerun ends with the exact tree', async ({ commit, volumeKiB }) => {
  const { before, backedUp, expected, expectOldOrNew } = rollBack(
    { ...many('old', 30), 'data/mounted/old': 'on another file system' },
    { ...many('new', 20), 'data/mounted/new': 'on another file system too', 'data/larger': noise('larger', 400) },
  );
  const seen = { asItWas: 0, changed: 0 };
  await inLanes(
    () => Promise.all([true, false].map((chunkSizes) => serveBackup(backedUp, { chunkSizes }))),
    async (moment, backups) => {
      const dice = seededBytes(`${commit} ${moment}`, 4);
      // A moment is a step and a short delay, so the moments cover the whole run however fast the machine is.
      const step = Math.ceil(((moment - dice[0] / 256) * STEPS) / MOMENTS);
      const env = { KILL_DELAY_MS: String(dice[1] / 128) };
      const backup = backups[dice[2] % 2];
      const options = { ...ROLL_BACK, commit, readBack: dice[3] % 4 === 0 };
      const when = `${env.KILL_DELAY_MS} ms after step ${step}`;
      const volume = memoryVolume(volumeKiB);
      const inner = memoryVolume(256, join(volume.dir, 'data/mounted'));
      plant(volume.dir, before);
      const killed = await backup.killAt(step, volume.dir, options, { env });
      const changed = expectOldOrNew(pictureOnDisk(volume.dir), when);
      if (killed) seen[changed ? 'changed' : 'asItWas']++;
      await backup.expectResumes(volume.dir, options, expected, when);
      inner.unmount();
      volume.unmount();
      return killed;
    },
  );
  expect(seen.asItWas).toBeGreaterThan(MOMENTS / 10);
  expect(seen.changed).toBeGreaterThan(MOMENTS / 10);
});

test.each([true, false])(
  'a large file killed again and again on two threads is fetched once (lengths of chunks known: %s)',
  async (chunkSizes) => {
    const tree = treeOf({ 'data/huge': noise('huge', 24 * KIB), 'data/large': noise('large', 10 * KIB) }, NEW_TIME);
    const backup = await serveBackup(tree, { chunkBytes: MIB / 4, chunkSizes });
    const { dir } = memoryVolume(48 * KIB);
    let onDisk = new Set<string>();
    for (let round = 1; round <= 3; round++) {
      const fetched = backup.countAnew();
      expect(await backup.killAt(chunkSizes ? 40 : 70, dir, { threads: 2 })).toBe(true);
      expect(fetched.filter((name) => onDisk.has(name))).toEqual([]);
      const now = backup.chunksIn(dir);
      expect(now.isSupersetOf(onDisk) && now.size > onDisk.size).toBe(true);
      onDisk = now;
    }
    const { fetched } = await backup.expectResumes(dir, { threads: 2 }, pictureOf(tree), 'after three kills');
    expect(fetched).toHaveLength(backup.chunkNames.size - onDisk.size);
  },
);
