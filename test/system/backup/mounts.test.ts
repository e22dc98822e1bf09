import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { backupBed } from '../../support/backup-bed.ts';

/** A backup of a folder with a volume below it. A bind mount has the device number of its parent. */
async function mountedBed(kind: string) {
  const bed = await backupBed({ conf: '1' });
  const [point, disk] = [bed.path('my volume'), join(bed.home, 'disk')];
  for (const folder of [point, disk]) mkdirSync(folder);
  execFileSync('mount', kind === 'bind' ? ['--bind', disk, point] : ['-t', 'tmpfs', 'tmpfs', point]);
  const unmount = () => spawnSync('umount', [point]);
  onTestFinished(() => void unmount());
  bed.write('my volume/ledger', 'precious');
  await bed.backUp();
  return { bed, point, unmount };
}

describe.runIf(process.getuid?.() === 0).each(['tmpfs', 'bind'])('a %s mount below the folder', (kind) => {
  test('must not be gone, whatever was written into its mount point since', async () => {
    const { bed, point, unmount } = await mountedBed(kind);
    unmount();
    await expect(bed.backUp()).rejects.toThrow(`no file to back up in "${point}"`);
    bed.write('my volume/stray', 'written while unmounted');
    await expect(bed.backUp()).rejects.toThrow(`nothing is mounted at "${point}"`);
    rmSync(point, { recursive: true });
    await expect(bed.backUp()).rejects.toThrow('--allow-empty');
    expect(await bed.points()).toHaveLength(1);
    expect((await bed.backUp({ excludePatterns: [point] })).result.files).toBe(1);
  });

  test('that goes away during the backup makes the point incomplete', async () => {
    const { bed, point } = await mountedBed(kind);
    bed.write('my volume/more', 'precious too');
    const { result } = await bed.backUp({
      readAll: true,
      // This is the moment at which `conf` and `ledger` have been read.
      onProgress({ step, filesDone }) {
        if (step === 'Reading' && filesDone === 2) spawnSync('umount', [point]);
      },
    });
    expect(result).toMatchObject({ changed: 0, unreadable: 1 });
    expect((await bed.manifest()).unreadable).toEqual([join(point, 'more')]);
  });

  test('must not be empty, until that is allowed once', async () => {
    const { bed, point } = await mountedBed(kind);
    rmSync(join(point, 'ledger'));
    bed.write('my volume/lost+found/#12', 'orphan');
    await expect(bed.backUp()).rejects.toThrow(`no file to back up in "${point}"`);
    await bed.backUp({ allowEmpty: true });
    await bed.backUp();
    expect(await bed.points()).toHaveLength(3);
  });

  test('does not stand in for the files of the folder above it', async () => {
    const { bed } = await mountedBed(kind);
    rmSync(bed.path('conf'));
    await expect(bed.backUp()).rejects.toThrow(`no file to back up in "${bed.root}"`);
  });

  test.for([
    ['a new file under the old name', { ledger: 'new', version: '1' }],
    ['only some of the old files', { version: '1' }],
  ] as const)('must not be gone, although its mount point has %s', async ([, files]) => {
    const { bed, point, unmount } = await mountedBed(kind);
    bed.write('my volume/version', '1');
    await bed.backUp();
    unmount();
    for (const [name, text] of Object.entries(files)) bed.write(`my volume/${name}`, text);
    await expect(bed.backUp()).rejects.toThrow(`nothing is mounted at "${point}"`);
  });

  test('may be given up, if its files were moved to the folder', async () => {
    const { bed, unmount } = await mountedBed(kind);
    unmount();
    bed.write('my volume/ledger', 'precious');
    expect((await bed.backUp()).result.files).toBe(2);
  });

  test('is found when the folder is named through a symlink', async () => {
    const { bed, unmount } = await mountedBed(kind);
    const folders = [join(bed.home, 'link')];
    symlinkSync(bed.root, folders[0]!);
    await bed.backUp({ folders });
    unmount();
    await expect(bed.backUp({ folders })).rejects.toThrow('link/my volume');
  });
});
