import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { JsonScanner, scanJson } from '../../../src/storage/json-stream.ts';
import { runs } from '../../support/runs.ts';

const fail = (problem, detail) => new Error(`${problem}: ${detail}`);

/** Puts the document together again from what the scanner hands over. */
function scan(text, step = 7, limits = {}) {
  const items = [];
  const members = [];
  const scanner = new JsonScanner({
    arrays: { list: (item) => items.push(item) },
    objects: { map: (key, value) => members.push([key, value]) },
    maxItemBytes: 1 << 20,
    fail,
    ...limits,
  });
  const bytes = Buffer.from(text);
  for (let at = 0; at < bytes.length; at += step) scanner.write(bytes.subarray(at, at + step));
  const rest = scanner.end();
  return { ...rest, ...(rest.list && { list: items }), ...(rest.map && { map: Object.fromEntries(members) }) };
}

const value = fc.jsonValue({ maxDepth: 3, stringUnit: fc.constantFrom('😀', ...'a"\\,:[]{}é\n'.split('')) });
const document = fc
  .tuple(fc.array(value), fc.dictionary(fc.string(), value), value, fc.nat(2), fc.nat(2))
  .map(([list, map, other, turn, indent]) => {
    const fields = Object.entries({ list, map, other });
    return JSON.stringify(Object.fromEntries([...fields.slice(turn), ...fields.slice(0, turn)]), null, indent);
  });
const step = fc.integer({ min: 1, max: 300 });

test('reads what JSON.parse reads, in any field order and however the bytes are split', async () => {
  await fc.assert(
    fc.property(document, step, (text, size) => {
      expect(scan(text, size)).toEqual(JSON.parse(text));
    }),
    { seed: 1, numRuns: runs(200) },
  );
});

test('accepts a damaged document only if JSON.parse does, with the same result', async () => {
  const mark = fc.constantFrom('', ...',:[]{}"\\1 '.split(''));
  await fc.assert(
    fc.property(document, step, fc.nat(), fc.nat(1), mark, (text, size, place, cut, insert) => {
      const at = place % text.length;
      const damaged = (text.slice(0, at) + insert + text.slice(at + cut)).toWellFormed();
      let result;
      try {
        result = scan(damaged, size);
      } catch (error) {
        expect(error.message).toMatch(/^(invalid|truncated): /);
        return;
      }
      expect(result).toEqual(JSON.parse(damaged));
    }),
    { seed: 2, numRuns: runs(600) },
  );
});

test.each([
  ['', 'truncated: is empty'],
  ['{"list":[1,2', 'truncated: is cut short'],
  ['[]', 'is not a JSON object'],
  ['{}{}', 'goes on after its end'],
  ['{"list":[1,]}', 'not valid JSON'],
  ['{"list":[,1]}', 'not valid JSON'],
  ['{"list":[1}}', 'not valid JSON'],
  ['{"list":[1]2}', 'not valid JSON'],
  ['{"list":[1][2]}', 'not valid JSON'],
  ['{"list":[],}', 'not valid JSON'],
  ['{"map":{"a","b"}}', 'not valid JSON'],
  ['{"map":{1:2}}', 'not valid JSON'],
  ['{"list":[],"list":[]}', 'field "list" twice'],
  ['{"list":{}}', '"list" that is not an array'],
  ['{"map":"x"}', '"map" that is not an object'],
  [Buffer.from('{"list":["\xff"]}', 'latin1'), 'not valid UTF-8'],
])('refuses %s', (text, message) => {
  for (const size of [1, 100]) expect(() => scan(text, size)).toThrow(message);
});

test('skips a BOM, and takes null for a list', () => {
  expect(scan('\uFEFF {"list":null,"constructor":[1]}\r\n', 1)).toEqual({ list: null, constructor: [1] });
});

test('hands over a repeated member twice, so that the caller can refuse it', async () => {
  const keys = [];
  const options = { objects: { map: (key) => keys.push(key) }, maxItemBytes: 99, fail };
  await scanJson([Buffer.from('{"map":{"b":1,"2":1,"b":2}}')], options);
  expect(keys).toEqual(['b', '2', 'b']);
});

test('splits one large chunk into batches', () => {
  const list = Array.from({ length: 30_000 }, (_, index) => `item ${index}`);
  expect(scan(JSON.stringify({ list }), 1 << 20).list.join()).toBe(list.join());
});

test.each([
  [`{"list":["${'x'.repeat(200)}`, { maxItemBytes: 100 }, 'entry of "list" that is over 100 B'],
  [`{"other":"${'x'.repeat(200)}`, { maxRestBytes: 100 }, 'over 100 B outside its lists'],
  [' '.repeat(200), { maxRestBytes: 100 }, 'over 100 B outside its lists'],
  [`{"list":${'['.repeat(100)}`, {}, 'deeper than 64'],
  [`{"list":[[${'{},'.repeat(70_000)}`, {}, 'too many arrays and objects'],
])('refuses input past a limit before its end (%#)', (text, limits, message) => {
  expect(() => scan(text, 64, limits)).toThrow(new RegExp(`^limit: .*${message}`));
});

test('reads no more until afterChunk resolves', async () => {
  const events = [];
  await scanJson([Buffer.from('{"list":[1,'), Buffer.from('2]}')], {
    arrays: { list: (item) => events.push(item) },
    maxItemBytes: 9,
    fail,
    afterChunk: () => new Promise(setImmediate).then(() => void events.push('drained')),
  });
  expect(events).toEqual([1, 'drained', 2, 'drained']);
});
