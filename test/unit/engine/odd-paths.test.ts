import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { StagedContent } from '../../../src/engine/commit/staged-content.ts';
import { RefloatError } from '../../../src/api/errors.ts';
import { plant, run } from './harness.ts';

test('a path as long as Linux allows is restored, resumed and rolled back, though its staged copy is longer', async () => {
  const dir = plant();
  // Node's own removal cannot reach what a failure may leave in the staging area.
  onTestFinished(() => void execFileSync('rm', ['-rf', dir]));
  let folder = '';
  while (dir.length + folder.length < 3880) folder += `/${'d'.repeat(200)}`;
  const [file, link] = ['f', 'l'].map((letter) => `${folder}/`.padEnd(4095 - dir.length, letter));
  const backup = { [file]: 'aaaabbbb', [link]: { link: 'f' } };
  const beforeCommit = () => Promise.reject(new RefloatError('Interrupted', 'as planned'));
  expect((await run(backup, dir, {}, { beforeCommit })).reason).toBe('Interrupted');
  expect((await run(backup, dir)).result).toMatchObject({ created: 2 });

  const options = { onConflict: 'Overwrite', deleteMissing: true, readBack: true };
  expect((await run({ [file]: 'other' }, dir, options)).result).toMatchObject({ updated: 1, deleted: 1 });
  expect([fs.readFileSync(dir + file, 'utf8'), fs.readdirSync(dir)]).toEqual(['other', ['d'.repeat(200)]]);
});

test('a target whose path is not UTF-8 is refused, and no folder of a similar name is made', async () => {
  const dir = plant();
  const odd = Buffer.concat([Buffer.from(`${dir}/caf`), Buffer.of(0xe9)]);
  fs.mkdirSync(odd);
  fs.symlinkSync(odd, `${dir}/link`);
  for (const target of [odd.toString(), `${dir}/link`]) {
    expect(await run({ '/a': 'a' }, target)).toMatchObject({
      reason: 'InvalidRequest',
      message: expect.stringContaining('not valid UTF-8'),
    });
  }
  expect([fs.readdirSync(dir).length, fs.readdirSync(odd)]).toEqual([2, []]);
});

test.each([
  ['drops trailing dots, as exFAT in the kernel does', '/Acme Inc./notes.', '/Acme Inc/notes'],
  ['decomposes letters, as HFS+ does', '/caf\u00e9/a', '/cafe\u0301/a'],
])('a staged folder is known again on a volume that %s', (_, written, listed) => {
  const contentWith = (path: string) => new StagedContent().add(path, 1, 2, 3);
  expect(contentWith(listed)).toEqual(contentWith(written));
  expect(contentWith('/other')).not.toEqual(contentWith(written));
});
