import { expect, test } from 'vitest';
import { MemorySource, contents, plant, run } from './harness.ts';

const FILES = { '/app/config': 'c', '/app/db/small': 's' };
const lacking = (paths: string[], unnamed = 0) =>
  new MemorySource(FILES, { snapshot: { roots: ['/app'], unreadable: { paths, unnamed } } });

test.each([
  ['a selected file', ['/app/db/big'], 0, {}, 1],
  ['a folder above the included path', ['/app/db'], 0, { includePaths: ['/app/db/small'] }, 1],
  ['paths that it does not name', [], 2, { includePaths: ['/app/config'] }, 2],
  ['a file that is not included', ['/app/db/big'], 0, { includePaths: ['/app/config'] }, 0],
  ['a file that is excluded', ['/app/db/big'], 0, { excludePatterns: ['big'] }, 0],
])('a point that lacks %s', async (_, paths, unnamed, options, count) => {
  const warned = await run(lacking(paths, unnamed), plant(), { ...options, ifIncomplete: 'Warn' });
  expect([warned.reason, warned.complete, warned.incomplete?.count ?? 0]).toEqual(['Restored', count === 0, count]);

  const dir = plant();
  const strict = await run(lacking(paths, unnamed), dir, { ...options, ifIncomplete: 'Fail' });
  expect([strict.reason, Object.keys(contents(dir)).length > 0]).toEqual(
    count > 0 ? ['PointIncomplete', false] : ['Restored', true],
  );
});
