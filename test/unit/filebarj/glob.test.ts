import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { compileGlob } from '../../../src/sources/filebarj/glob.ts';
import { fixture, load } from '../../support/filebarj-archives.ts';
import { runs } from '../../support/runs.ts';

test.each([
  ['**', ['a', '.a/b'], ['a\nb']],
  ['*', ['a', '.a', 'a\nb'], ['a/b']],
  ['**.txt', ['a.txt', 'x/y/a.txt'], ['a.txt.bak', 'atxt']],
  ['**/*.txt', ['x/a.txt', 'x/y/.txt'], ['a.txt']],
  ['a/**', ['a/b', 'a/b/c'], ['a', 'ab/c']],
  ['a?c', ['abc', 'a😀c'], ['a/c', 'ac']],
  ['[a-c-]', ['b', '-'], ['d']],
  ['x[!a]y', ['xby'], ['xay', 'x/y']],
  ['[^a]', ['^', 'a'], ['b']],
  ['*.{png,j*g,}', ['a.png', 'a.jpeg', 'a.'], ['a.gif']],
  ['(a|b)+,}', ['(a|b)+,}'], ['a']],
  ['logs\\*.log', ['logs/a.log'], ['logs*.log']],
  ['README', ['README'], ['readme']],
])('%j matches as in Java', (pattern, hits, misses) => {
  expect([...hits, ...misses].filter((path) => compileGlob(pattern).matches(path))).toEqual(hits);
});

test.each(['[a', '{a', '{a,{b}}'])('refuses %j', (pattern) => {
  expect(() => compileGlob(pattern)).toThrow(/has the pattern/);
});

test('ignores case for a Windows source', () => {
  expect(compileGlob('**.TMP', true).matches('Cache/a.tmp')).toBe(true);
});

test('does not backtrack', () => {
  expect(compileGlob(`${'**a'.repeat(40)}b`).matches('a'.repeat(500))).toBe(false);
});

test('agrees with a regular expression, and knows which folders can hold a match', async () => {
  const tokens = {
    a: 'a',
    b: 'b',
    '/': '/',
    '?': '[^/]',
    '*a': '[^/]*a',
    '**b': '.*b',
    '{a,b/,}': '(?:a|b/|)',
    '[!a]': '[^/a]',
  };
  const patterns = fc.array(fc.constantFrom(...Object.entries(tokens)), { maxLength: 5 });
  const paths = fc.string({ unit: fc.constantFrom('a', 'b', '/'), maxLength: 6 });
  const property = fc.asyncProperty(patterns, paths, (parts, path) => {
    const glob = compileGlob(parts.map(([token]) => token).join(''));
    const matches = new RegExp(`^${parts.map(([, regex]) => regex).join('')}$`).test(path);
    expect(glob.matches(path)).toBe(matches);
    const slash = path.indexOf('/');
    if (matches && slash >= 0 && slash < path.length - 1) expect(glob.matchesBelow(path.slice(0, slash))).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: runs(3000) });
  expect(['media', 'pages', 'media/old'].map((folder) => compileGlob('media/*.png').matchesBelow(folder))).toEqual([
    true,
    false,
    false,
  ]);
});

test('a job covers all that it saved, and nothing that its patterns leave out', async () => {
  const patterns = fixture('patterns');
  const { snapshot } = await load(patterns);
  expect(snapshot.roots?.toSorted()).toEqual(['/srv/settings/site.conf', '/srv/shop', '/srv/wiki']);
  const saved = patterns.points[0].entries;
  expect(saved.filter(({ path, type }) => !snapshot.covers!(path, type === 'dir' ? 'directory' : type))).toEqual([]);
  const others = [
    'shop/a/b.tmp',
    'shop/cache/deep/a',
    'shop/logs/a.log',
    'wiki/top.md',
    'wiki/pages/drafts/a.md',
    'settings/b',
    'shopping',
  ];
  expect(others.filter((path) => snapshot.covers!(`/srv/${path}`, 'file'))).toEqual([]);
});
