import { execFileSync } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { bunzip } from '../../../src/sources/filebarj/bzip2.ts';
import { runs } from '../../support/runs.ts';

const compress = (plain: Uint8Array, level = 1) =>
  execFileSync('bzip2', [`-${level}`], { input: plain, maxBuffer: 1e8 });
const noise = (length: number) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(length));

async function decode(packed: Buffer, step = packed.length, maxBytes = 1e9) {
  async function* chunks() {
    for (let at = 0; at < packed.length; at += step) yield packed.subarray(at, at + step);
  }
  return Buffer.concat(await Array.fromAsync(bunzip(chunks(), maxBytes, () => new Error('too large'))));
}

test('leaves the handlers of fatal errors alone', async () => {
  const handlers = () => [process.listeners('uncaughtException'), process.listeners('unhandledRejection')];
  const before = handlers();
  expect(await decode(compress(Buffer.alloc(0)))).toHaveLength(0);
  expect(handlers()).toEqual(before);
});

test('decodes blocks that start at any bit, in chunks of any size', async () => {
  const plain = noise(2_000_000);
  const packed = compress(plain);
  for (const step of [4099, 1 << 20]) expect((await decode(packed, step)).equals(plain)).toBe(true);
  expect((await decode(compress(plain, 9), 100_000)).equals(plain)).toBe(true);
  const repeats = Buffer.from('abcdefg'.repeat(200_000));
  for (const step of [1, 2, 5, 7]) expect((await decode(compress(repeats), step)).equals(repeats)).toBe(true);
});

test('decodes the block that expands the most', async () => {
  const zeros = Buffer.alloc(50_000_000);
  expect((await decode(compress(zeros, 9))).equals(zeros)).toBe(true);
});

test('is not misled by the mark of a block inside a block', async () => {
  // A block's header has a bit for each byte value in use. These values make those bits spell the mark.
  const mark = (0x3141_5926_5359).toString(2).padStart(48, '0');
  const values = mark.split('').flatMap((bit, value) => (bit === '1' ? [value] : []));
  const plain = Buffer.from(Array.from({ length: 450_000 }, (_, at) => values[at % values.length]));
  const packed = compress(plain);
  const bits = [...packed].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  expect(bits.split(mark).length - 1).toBe(2 * 5);
  for (const step of [3, packed.length]) expect((await decode(packed, step)).equals(plain)).toBe(true);
});

test('stops at the declared size', async () => {
  const packed = compress(Buffer.alloc(20_000_000));
  for (const maxBytes of [0, 1000, 19_999_999])
    await expect(decode(packed, 100, maxBytes)).rejects.toThrow('too large');
});

test('reports a flipped bit or a cut, or is not affected by it', async () => {
  const plain = Buffer.from('0123456789 '.repeat(25_000));
  const packed = compress(plain);
  const property = fc.asyncProperty(fc.noBias(fc.nat(packed.length * 8 - 1)), async (bit) => {
    await expect(decode(packed.subarray(0, bit >> 3))).rejects.toMatchObject({ name: 'Damage' });
    const flipped = Buffer.from(packed);
    flipped[bit >> 3] ^= 1 << (bit & 7);
    const result = await decode(flipped).catch((error) => error);
    expect(result instanceof Error ? result.name === 'Damage' : result.equals(plain)).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: runs(150) });
});
