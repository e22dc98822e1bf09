import { globSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { compileExcludes } from '../../../src/api/patterns.ts';
import { ROUTES } from '../../../src/protocol/wire.ts';
import { backupBed } from '../../support/backup-bed.ts';
import { scratchDir } from '../../support/scratch.ts';

const FILES = { 'etc/conf': '1', 'data/ledger': '2' };

async function writeOnlyBed() {
  const tokenFile = join(scratchDir(), 'tokens.yaml');
  const token = 'a-token-that-only-backs-up';
  writeFileSync(
    tokenFile,
    JSON.stringify({ tokens: [{ name: 'writer', token, devices: ['dev'], rights: ['backup'] }] }),
  );
  const bed = await backupBed(FILES, { tokenFile });
  writeFileSync(bed.tokenFile, token);
  return bed;
}

test.for([
  ['beside another', ['etc', 'data'], () => backupBed(FILES)],
  ['inside another', ['', 'data'], () => backupBed(FILES)],
  ['with a token that may only back up', ['etc', 'data'], writeOnlyBed],
] as const)('an emptied folder %s is refused, until it is allowed once', async ([, names, newBed]) => {
  const bed = await newBed();
  mkdirSync(bed.path('spool'));
  const folders = [...names, 'spool'].map(bed.path);
  await bed.backUp({ folders });
  await bed.backUp({ folders });
  rmSync(bed.path('data/ledger'));
  mkdirSync(bed.path('data/only/folders'), { recursive: true });
  bed.write('data/lost+found/#12', 'orphan');
  for (const readAll of [false, true]) {
    await expect(bed.backUp({ folders, readAll })).rejects.toThrow(`no file to back up in "${bed.path('data')}",`);
  }
  await bed.backUp({ folders, allowEmpty: true });
  expect((await bed.backUp({ folders })).result.problems).toEqual([]);
});

test('a folder that is named for the first time is checked against the files of the latest point', async () => {
  const bed = await backupBed(FILES);
  await bed.backUp();
  rmSync(bed.path('data/ledger'));
  await expect(bed.backUp({ folders: ['etc', 'data'].map(bed.path) })).rejects.toThrow('has files there');
  expect((await bed.backUp({ folders: [bed.path('etc')] })).result.files).toBe(1);
});

test('where nothing tells what the latest point had, a restore is kept from deleting in an empty folder', async () => {
  const bed = await backupBed(FILES);
  const unknown: unknown[] = [ROUTES.restoreManifest, ROUTES.backupLatest];
  bed.meddle = ({ url }, answer) => unknown.includes(url) && Boolean(answer.writeHead(403).end('{}'));
  rmSync(bed.path('data/ledger'));
  const notes: string[] = [];
  await bed.backUp({ folders: ['etc', 'data'].map(bed.path), onNote: (note) => notes.push(note) });
  expect(notes.at(-1)).toContain(`Found no file in "${bed.path('data')}"`);
  const spares = compileExcludes((await bed.manifest()).exclude_patterns);
  expect(['data/ledger', 'etc/new'].map(bed.path).map(spares)).toEqual([true, false]);
  await expect(bed.backUp({ folders: [bed.path('data')] })).rejects.toThrow('may have files');

  // The doubt lasts until the user settles it, or else the second backup would become the one that deletes.
  bed.meddle = undefined;
  for (const [allowEmpty, isSpared] of [
    [false, true],
    [false, true],
    [true, false],
    [false, false],
  ]) {
    await bed.backUp({ folders: ['etc', 'data'].map(bed.path), allowEmpty });
    expect(compileExcludes((await bed.manifest()).exclude_patterns)(bed.path('data/ledger'))).toBe(isSpared);
  }
});

test('an emptied folder is refused although the latest point is damaged', async () => {
  const bed = await backupBed(FILES);
  const folders = ['etc', 'data'].map(bed.path);
  await bed.backUp({ folders });
  await bed.backUp({ folders });
  writeFileSync(globSync(join(bed.service.dir, 'devices/*/sets/*/*')).sort().at(-1)!, '');
  rmSync(bed.path('data/ledger'));
  await expect(bed.backUp({ folders })).rejects.toThrow('has files there');
});
