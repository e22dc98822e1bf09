import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

test("nothing is installed from inside the cluster's network, which reaches no package server", () => {
  const inside = readFileSync('Makefile', 'utf8')
    .split('\n')
    .filter((line) => line.includes('$(cluster) run '));

  expect(inside).not.toEqual([]);
  // Make counts as installing, since every target does its own set-up.
  expect(inside.filter((line) => /\$\(MAKE\)|\bmake\b|install|npm ci/.test(line))).toEqual([]);
});
