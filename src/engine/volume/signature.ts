/** One number that changes when a file is written or replaced. 0 stands for no file. */
import { type Stats, lstatSync } from 'node:fs';
import { osPath } from './names.ts';

export function lstatIfExists(path: string): Stats | undefined {
  return lstatSync(osPath(path), { throwIfNoEntry: false });
}

const fields = new Float64Array(5);
const words = new Int32Array(fields.buffer);

/**
 * @param strict also covers the change time, which catches a write that puts the old mtime back. Our own work moves
 * the change time of files with several links, so those are never strict. Strict signatures are positive.
 */
export function signatureOf(stats: Stats, strict = stats.nlink === 1): number {
  fields.set([stats.ino, stats.mode >>> 12, stats.size, stats.mtimeMs, strict ? stats.ctimeMs : 0]);
  const hash = hashWords(words.length, (at) => words[at]!) + 1;
  return strict ? hash : -hash;
}

export function matches(signature: number, stats: Stats | undefined): boolean {
  return signature === (stats ? signatureOf(stats, signature > 0) : 0);
}

/** A quick 52-bit hash, for noticing changes and repeats. Nothing is verified with it. */
export function hashWords(length: number, wordAt: (index: number) => number): number {
  let low = 0x811c9dc5 | 0;
  let high = 0x2545f491;
  for (let at = 0; at < length; at++) {
    const word = wordAt(at);
    low = Math.imul(low ^ word, 0x9e3779b1);
    low ^= low >>> 15;
    high = Math.imul(high ^ word ^ low, 0x85ebca6b);
    high ^= high >>> 13;
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0);
}
