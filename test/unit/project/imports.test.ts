import { readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { projectFiles } from '../../support/project-files.ts';

/** The folders and files of `src` that each folder may import, besides itself. docs/design.md gives the reasons. */
const MAY_IMPORT: Record<string, string[]> = {
  'api/': [],
  'kube/': [],
  'engine/': ['api/'],
  'storage/': ['api/'],
  'protocol/': ['api/', 'storage/'],
  'sources/backupengine/': ['api/', 'engine/', 'storage/', 'protocol/'],
  'sources/filebarj/': ['api/', 'engine/', 'storage/'],
  'worker/': ['api/', 'engine/', 'storage/', 'sources/'],
  'operator/': ['api/', 'kube/'],
  'server/': ['api/', 'storage/', 'protocol/'],
  'backup/': ['api/', 'storage/', 'protocol/'],
  'cli/': [''],
};

const files = projectFiles('src/**/*.ts').map((path) => {
  const source = readFileSync(path, 'utf8');
  const specifiers = Array.from(source.matchAll(/(?:\bfrom |\bimport[ (]|new URL\()['`](\.[^'`]*\.ts)['`]/g));
  const name = relative('src', path);
  return { name, source, imports: specifiers.map(([, specifier]) => join(dirname(name), specifier!)) };
});

test('every file of src is in a folder that has a rule', () => {
  const folders = Object.keys(MAY_IMPORT);
  expect(files.map(({ name }) => name).filter((name) => !folders.some((folder) => name.startsWith(folder)))).toEqual(
    [],
  );
  expect(files.find(({ name }) => name === 'api/paths.ts')?.imports).toContain('api/errors.ts');
});

test.for(Object.entries(MAY_IMPORT))('src/%s imports only what the design allows', ([folder, allowed]) => {
  const isAllowed = (target: string) =>
    !target.startsWith('..') && [folder, ...allowed].some((prefix) => target.startsWith(prefix));
  const against = files
    .filter(({ name }) => name.startsWith(folder))
    .flatMap(({ name, imports }) =>
      imports.filter((target) => !isAllowed(target)).map((target) => `${name} → ${target}`),
    );
  expect(against).toEqual([]);
});

test('only src/kube/connection.ts loads @kubernetes/client-node, which takes a second and 80 MiB', () => {
  const loads = /^import (?!type)[^;]*'@kubernetes\/client-node|import\('@kubernetes\/client-node/m;
  expect(files.filter(({ source }) => loads.test(source)).map(({ name }) => name)).toEqual(['kube/connection.ts']);
});
