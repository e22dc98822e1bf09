import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChunkIndexBuilder } from '../../../src/server/chunk-index.ts';
import { runs } from '../../support/runs.ts';

// Few distinct bytes at either end, so that hashes repeat and share long prefixes.
const byte = fc.constantFrom('00', '01', '7f', '80', 'ff');
const hex = fc.tuple(byte, byte, byte).map(([first, second, last]) => `${first}${second}${'ab'.repeat(29)}${last}`);
const sizeOf = (text: string) => parseInt(text.slice(-2) + text.slice(0, 4), 16);

test('holds each chunk once, in order, and finds exactly those', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(hex, { maxLength: 3000, size: 'max' }), fc.nat(200), hex, async (many, cut, probe) => {
      const hashes = cut < 150 ? many.slice(0, cut) : many;
      const builder = new ChunkIndexBuilder(3000);
      for (const each of hashes) builder.add(each, sizeOf(each));
      const index = await builder.finish(true);

      const expected = [...new Set(hashes)].sort();
      const positions = Array.from(index.groups()).flatMap(({ start, end }) =>
        Array.from({ length: end - start }, (_, i) => start + i),
      );
      expect(positions.map((i) => [index.hexAt(i), index.sizeAt(i)])).toEqual(
        expected.map((each) => [each, sizeOf(each)]),
      );
      expect(expected.map((each) => index.find(each))).toEqual(positions);
      expect(index.find(probe)).toBe(expected.indexOf(probe));
    }),
    { seed: 7, numRuns: runs(25) },
  );
});
