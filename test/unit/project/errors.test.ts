import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { expect, test } from 'vitest';
import { projectFiles } from '../../support/project-files.ts';

test('only withMessage copies an error, since a copy by hand loses its details and its cause', () => {
  const copies = /new RefloatError\(\s*(?:error|outcome|failure)\.reason\b/;
  const files = projectFiles('src/**/*.ts').filter((path) => copies.test(readFileSync(path, 'utf8')));
  expect(files.map((path) => relative('src', path))).toEqual(['api/errors.ts']);
});
