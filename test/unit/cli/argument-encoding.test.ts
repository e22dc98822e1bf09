import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { KUBECTL_REFLOAT, REFLOAT, runCli } from '../../support/cli.ts';
import { FIXTURES } from '../../support/filebarj-archives.ts';
import { scratchDir } from '../../support/scratch.ts';

const LATIN1_NAME = 'donn\xe9es';

/** Node cannot pass bytes that are not UTF-8 to a child, so a shell does. `$BAD` is a folder with such a name. */
function runInShell(script: string) {
  const cwd = scratchDir();
  mkdirSync(Buffer.concat([Buffer.from(`${cwd}/`), Buffer.from(LATIN1_NAME, 'latin1')]));
  const prelude = `BAD=$(printf 'donn\\351es')
    refloat() { "$NODE" "$REFLOAT" "$@"; }
    plugin() { "$NODE" "$KUBECTL_REFLOAT" "$@"; }
    restore() { refloat restore --backup-source "$ARCHIVES" --prefix example "$@"; }`;
  const ARCHIVES = join(FIXTURES, 'dir-example');
  const env = { ...process.env, NODE: process.execPath, REFLOAT, KUBECTL_REFLOAT, ARCHIVES };
  const { status, stderr } = spawnSync('sh', ['-c', `${prelude}\n${script}`], { cwd, env, encoding: 'utf8' });
  return { status, stderr, names: readdirSync(cwd, 'latin1') };
}

test.for([
  ['restore --target "$BAD"', 'argument 7, after --target, is not valid UTF-8'],
  ['restore --target out --sub-path="$BAD" ""', 'argument 8, after --sub-path, is not valid UTF-8'],
  ['refloat keygen "$BAD.key"', 'argument 2 is not valid UTF-8'],
  ['refloat backup "$BAD"', 'argument 2 is not valid UTF-8'],
  ['refloat ls -f "$BAD"', 'argument 3, after -f, is not valid UTF-8'],
  ['plugin --kubeconfig "$BAD"', 'argument 2, after --kubeconfig, is not valid UTF-8'],
  ['cd "$BAD"; refloat serve --storage store --token-file token', 'working directory whose path is not UTF-8'],
])('%s is refused, and creates nothing', ([script, message]) => {
  expect(runInShell(script)).toEqual({ status: 2, stderr: expect.stringContaining(message), names: [LATIN1_NAME] });
});

test('an exclude pattern may hold any bytes', () => {
  const { status, names } = runInShell('restore --target out --exclude "$BAD" --exclude="$BAD/*"');
  expect({ status, names }).toEqual({ status: 0, names: [LATIN1_NAME, 'out'] });
});

test('a name that really holds U+FFFD is used as it is', async () => {
  const cwd = scratchDir();
  expect((await runCli(['keygen', 'a\ufffd'], { cwd })).code).toBe(0);
  expect(readdirSync(cwd)).toEqual(['a\ufffd']);
});
