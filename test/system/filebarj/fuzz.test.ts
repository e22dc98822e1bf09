/** Seeded mutations of real files. FUZZ_FACTOR and FUZZ_SEED make a longer or another run. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { RefloatError } from '../../../src/api/errors.ts';
import { canonicalPath } from '../../../src/api/paths.ts';
import { type IndexEntry, parseIndex } from '../../../src/sources/filebarj/archive-index.ts';
import { openKeyStore } from '../../../src/sources/filebarj/key-store.ts';
import { parseManifest } from '../../../src/sources/filebarj/manifest.ts';
import {
  FIXTURES,
  contentOf,
  fileWith,
  fixture,
  fixtureCopy,
  keyOptionsOf,
  load,
  sha256,
} from '../../support/filebarj-archives.ts';
import { runs } from '../../support/runs.ts';

const settings = { seed: Number(process.env.FUZZ_SEED ?? 5), numRuns: runs(100) };
const STEM = 'example-1797855123';
const plainOf = (kind: string) => gunzipSync(readFileSync(join(FIXTURES, 'dir-example', `${STEM}.${kind}.cargo`)));
const place = fc.noBias(fc.nat());

/** Replaces a few short stretches with other bytes. */
function mutated(original: Buffer) {
  const filler = fc.oneof(
    fc.uint8Array({ maxLength: 3 }),
    fc.constantFrom('0', '9', '-', '\n', ':', '"', '{', '../').map((text) => Buffer.from(text)),
  );
  const edits = fc.array(fc.tuple(place, fc.constantFrom(0, 1, 1, 1, 5, 200, 1e6), filler), {
    minLength: 1,
    maxLength: 3,
  });
  return edits.map((list) =>
    list.reduce((bytes: Buffer, [where, length, insert]) => {
      const at = where % (bytes.length + 1);
      return Buffer.concat([bytes.subarray(0, at), insert, bytes.subarray(at + length)]);
    }, original),
  );
}

/** Stays valid JSON: replaces or removes one value. */
function otherValues(original: Buffer) {
  const odd = fc.constantFrom(
    undefined,
    null,
    -1,
    0,
    1,
    1e300,
    '',
    'file:///..',
    'file:///',
    '{',
    '__proto__',
    'FULL',
    'BZIP2',
    'MD5',
    'SYMBOLIC_LINK',
    'DIRECTORY',
    [],
    [0, 2],
    ['['],
    {},
  );
  return fc.tuple(place, fc.oneof(odd, fc.jsonValue({ maxDepth: 1 }))).map(([where, value]) => {
    const manifest = JSON.parse(original.toString());
    const slots = (node: any): [any, string][] =>
      typeof node === 'object' && node
        ? Object.keys(node).flatMap((key) => [[node, key] as [any, string], ...slots(node[key])])
        : [];
    const all = slots(manifest);
    const [parent, key] = all[where % all.length];
    parent[key] = value;
    return Buffer.from(JSON.stringify(manifest));
  });
}

function otherNumbers(original: Buffer) {
  const numbers = fc.oneof(fc.nat(200), fc.constantFrom(0, 1, 2 ** 32, 999_999_999_999_999));
  return fc.array(fc.tuple(place, numbers), { minLength: 1, maxLength: 3 }).map((edits) => {
    const lines = original.toString().split('\n');
    const numeric = [...lines.keys()].filter((at) => /(abs|orig|last|max|total).*:\d+$/.test(lines[at]));
    for (const [where, value] of edits) {
      const at = numeric[where % numeric.length];
      lines[at] = lines[at].replace(/\d+$/, String(value));
    }
    return Buffer.from(lines.join('\n'));
  });
}

function expectRefusal(error: unknown) {
  if (!(error instanceof RefloatError) || error.reason === 'InternalError') throw error;
  expect(error.message).toMatch(/^\P{Cc}{10,1000}$/u);
}

test.for([
  ['manifest', 'bytes', () => mutated(plainOf('manifest')).map((bytes) => gzipSync(bytes))],
  ['manifest', 'values', () => otherValues(plainOf('manifest')).map((bytes) => gzipSync(bytes))],
  ['manifest', 'stored bytes', () => mutated(gzipSync(plainOf('manifest')))],
  ['index', 'bytes', () => mutated(plainOf('index')).map((bytes) => gzipSync(bytes))],
  ['index', 'numbers', () => otherNumbers(plainOf('index')).map((bytes) => gzipSync(bytes))],
  ['index', 'stored bytes', () => mutated(gzipSync(plainOf('index')))],
] as const)(
  'the %s with other %s is refused with a reason, or yields only content that was backed up',
  async ([kind, , inputs]) => {
    const example = fixtureCopy('dir-example');
    const known = example.points[0].entries.map((entry) => entry.sha256);
    const property = fc.asyncProperty(inputs() as fc.Arbitrary<Buffer>, async (bytes) => {
      writeFileSync(join(example.dir, `${STEM}.${kind}.cargo`), bytes);
      const read: string[] = [];
      try {
        const { entries, files, reader } = await load(example);
        for (const { path } of entries) canonicalPath(path, 'InternalError');
        for (const file of files) if (!file.lost) read.push(sha256(await contentOf(await reader(), file)));
      } catch (error) {
        expectRefusal(error);
      }
      expect(known).toEqual(expect.arrayContaining(read));
    });
    await fc.assert(property, settings);
  },
);

test('the readers give the same wherever their input is cut', async () => {
  async function* cut(bytes: Buffer, step: number) {
    for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step);
  }
  const [manifest, index] = [plainOf('manifest'), plainOf('index')];
  const read = async (step: number) => {
    const entries: IndexEntry[] = [];
    const footer = await parseIndex(cut(index, step), 'index', (entry) => entries.push(entry));
    return { entries, footer, manifest: await parseManifest(cut(manifest, step), 'manifest') };
  };
  const whole = await read(1e6);
  expect(whole.entries).toHaveLength(2);
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 500 }), async (step) => {
      expect(await read(step)).toEqual(whole);
    }),
    { ...settings, numRuns: runs(25) },
  );
});

test('a mutated key store opens or is refused with a reason', async () => {
  const store = fixture('encrypted');
  const keyStoreFile = fileWith('');
  const property = fc.asyncProperty(mutated(readFileSync(store.keyStoreFile!)), (bytes) => {
    writeFileSync(keyStoreFile, bytes);
    try {
      openKeyStore(keyOptionsOf({ ...store, keyStoreFile }), 'it');
    } catch (error) {
      expectRefusal(error);
    }
  });
  await fc.assert(property, settings);
});
