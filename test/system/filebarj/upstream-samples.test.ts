/**
 * The archives in File BaRJ's own test resources, written by releases 0.7.0 to 0.13.0 on Linux and Windows. They are
 * not part of this project. The corpus, or the folder that FILE_BARJ_SAMPLES names, holds
 *   backups/       from file-barj-core/src/test/resources/backups
 *   container-v2/  from file-barj-stream-io/src/test/resources/example
 */
import { createReadStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { type IndexEntry, parseIndex } from '../../../src/sources/filebarj/archive-index.ts';
import { corpusOf } from '../../support/corpus.ts';
import { fileWith, sha256, timeOf } from '../../support/filebarj-archives.ts';
import { IS_ROOT, ownershipFor, readTree, restoreInto } from '../../support/filebarj-restore.ts';
import { scratchDir } from '../../support/scratch.ts';

const SAMPLES = process.env.FILE_BARJ_SAMPLES ?? corpusOf('file-barj') ?? '';
const POINTS = {
  'ubuntu-backup': [1707595719, 1708783849, 1708783920, 1708783987, 1708856935],
  'ubuntu-encrypted': [1708883558, 1708883624, 1708883649, 1708883671, 1708883739],
  'windows-backup': [1707544070],
};

function expectedTree(step: number, windows: boolean) {
  const [r, u] = windows ? ['/R/barj-test', '/U/barj-test'] : ['/tmp/R/barj-test', '/tmp/U/barj-test'];
  const owner = IS_ROOT && { uid: windows ? 0 : 2004 };
  const dir = { type: 'dir', mode: windows ? '0777' : '0775', ...owner };
  const file = (text: string, mode: string) => ({ type: 'file', sha256: sha256(text), mode, ...owner });
  return {
    ...Object.fromEntries([r, u].flatMap((root) => [root, `${root}/A`, `${root}/B`]).map((path) => [path, dir])),
    [`${r}/B/2.txt`]: file('22222222-22222222', '0777'),
    [`${u}/B/2.txt`]: file('22222222', '0777'),
    ...(step <= 2 && { [`${r}/A/1.txt`]: file('11111111', '0777'), [`${u}/A/1.txt`]: file('11111111', '0775') }),
    ...(step === 0 && {
      [`${u}/A/1.txt`]: dir,
      [`${u}/A/1.txt/link-2.txt`]: { type: 'symlink', target: windows ? 'U:/barj-test/B/2.txt' : `${u}/B/2.txt` },
    }),
    ...(step === 2 && { [`${u}/A/2.txt`]: file('2222\n', '0664'), [`${u}/A/3.txt`]: file('333333333\n', '0664') }),
  };
}

describe.runIf(SAMPLES)("File BaRJ's own samples", () => {
  const points = Object.entries(POINTS).flatMap(([prefix, times]) =>
    times.map((time, step) => ({ prefix, time, step })),
  );
  test.each(points)('$prefix at $time', async ({ prefix, time, step }) => {
    const dir = join(SAMPLES, 'backups');
    const archives = { dir, prefix, keyStoreFile: join(dir, 'test.p12.key'), keyStorePasswordFile: fileWith('123') };
    const target = scratchDir();
    const options = { pointInTime: timeOf(time), ownership: ownershipFor([{ owner: 'esta', group: 'esta' } as any]) };
    expect(await restoreInto(target, archives, options)).toMatchObject({
      reason: 'Restored',
      pointInTime: timeOf(time),
    });
    const tree = Object.fromEntries(Object.entries(readTree(target)).filter(([path]) => path.includes('barj-test')));
    const expected = expectedTree(step, prefix === 'windows-backup');
    expect(Object.keys(tree).sort()).toEqual(Object.keys(expected).sort());
    expect(tree).toMatchObject(expected);
  });

  test('the bare container', async () => {
    const entries: IndexEntry[] = [];
    const index = createReadStream(join(SAMPLES, 'container-v2/index_v2.properties'));
    expect(await parseIndex(index, 'index', (entry) => entries.push(entry))).toMatchObject({ totalBytes: 174 });
    const content = readFileSync(join(SAMPLES, 'container-v2/content.cargo'), 'utf8');
    expect(entries.map(({ start, end }) => content.slice(start, end))).toEqual([
      'file1 content',
      '/dir/file1.txt',
      'file3 content',
    ]);
  });
});
