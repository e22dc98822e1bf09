/** Whatever happens to one stored object, the service gives the right answer or an error that names the object. */
import { cpSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { RefloatError } from '../../../src/api/errors.ts';
import { ENTRY_LISTS, pointName, pointsFolder } from '../../../src/server/layout.ts';
import { Manifests } from '../../../src/server/manifests.ts';
import { Points } from '../../../src/server/points.ts';
import { encodeRecord } from '../../../src/server/records.ts';
import { ROUTES } from '../../../src/protocol/wire.ts';
import { newFolder, serviceBed } from '../../support/contracts/service-bed.ts';

const SET = { device_id: 'dev', backup_set: 'set' };
const LEDGER = { device_id: 'dev_k8s07', backup_set: 'Ledger/2026' };
const EXTRAS = {
  roots: ['/srv'],
  exclude_patterns: ['uploads'],
  unreadable: ['/srv/db'],
  directories: [{ path: '/srv' }],
  symlinks: [{ path: '/srv/link', target: 'a' }],
};
/** All objects of points and manifests. Chunks are checked by the client, which has the key. */
const RECORDS = '{manifests/*/*,devices/*/{sets,log}/*/*}';

function version1Store() {
  const store = newFolder();
  cpSync(join(import.meta.dirname, '../../fixtures/service-v1/storage'), store.dir, { recursive: true });
  return store;
}

/** The store in memory, where thousands of reads are quick. */
function inMemory(dir: string, paths: string[]) {
  const objects = new Map(paths.map((path) => [relative(dir, path), readFileSync(path)]));
  const store: any = {
    async *names(folder: string) {
      for (const key of objects.keys()) if (`${dirname(key)}/` === folder) yield basename(key);
    },
    async *read(key: string) {
      yield objects.get(key) ?? Buffer.alloc(0);
    },
  };
  /** All that decides a restore of the latest point. */
  async function latest({ device_id, backup_set } = SET) {
    const [points, manifests] = [new Points(store), new Manifests(store, 1024, () => {})];
    const point = await points.resolve(device_id, backup_set, await points.times(device_id, backup_set), Infinity);
    const manifest = await manifests.openForPoint(point);
    const { index } = await manifests.chunks(manifest.id);
    const lists = [];
    for (const list of ENTRY_LISTS) lists.push(await Array.fromAsync(manifests.entries(manifest, list)));
    return { point, record: manifest.record, index: index.bytes, lists };
  }
  return { store, objects, latest };
}

function* eachBitFlipped(bytes: Buffer) {
  for (let bit = 0; bit < bytes.length * 8; bit++) {
    bytes[bit >> 3]! ^= 1 << (bit & 7);
    yield bit >> 3;
    bytes[bit >> 3]! ^= 1 << (bit & 7);
  }
}

test('every flipped bit of a point, a manifest record, a part or an index is damage that names the object', async () => {
  const { client, dir, objects: paths } = await serviceBed();
  await client.backUp({ '/srv/a': ['one'] }, EXTRAS);
  const { objects, latest } = inMemory(dir, paths('{manifests/*/*,devices/*/sets/*/*}'));
  expect(objects.size).toBe(6);

  // Collecting ten thousand stacks would take most of the time.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  onTestFinished(() => void (Error.stackTraceLimit = stackTraceLimit));
  const unnoticed = [];
  for (const [key, bytes] of objects) {
    for (const offset of eachBitFlipped(bytes)) {
      const error: any = await latest().catch((thrown) => thrown);
      if (error.code !== 'STORED_DATA_DAMAGED' || !error.message.includes(key)) unnoticed.push(`${key}@${offset}`);
    }
  }
  expect(unnoticed).toEqual([]);
  expect((await latest()).record.exclude_patterns).toEqual(['uploads']);
});

test('a flipped bit in a point of version 1 is damage, or changes nothing', async () => {
  const { dir, objects: paths } = await serviceBed(version1Store);
  const { objects, latest } = inMemory(dir, paths(RECORDS));
  const right = await latest(LEDGER);
  const key = `${pointsFolder(LEDGER.device_id, LEDGER.backup_set)}${pointName(Date.parse(right.point.point_in_time))}`;
  const wrong = [];
  for (const offset of eachBitFlipped(objects.get(key)!)) {
    const got: any = await latest(LEDGER).catch((thrown) => thrown);
    if (got.code !== 'STORED_DATA_DAMAGED' && !isDeepStrictEqual(got, right)) wrong.push(offset);
  }
  expect(wrong).toEqual([]);
});

test.for([
  ['a field with another name', '"exclude_patterns"', '"exclude_patternr"'],
  ['another set', 'Ledger/2026', 'Ledger/2027'],
  ['another root', 'refloat-fixture', 'refloat-fixturd'],
  ['another total', '"total_files":4', '"total_files":5'],
  ['bytes that are not UTF-8', '*.tmp', '*.tm\xf0'],
])('a manifest record of version 1 with %s is damage', async ([, from, to]) => {
  const { client, objects } = await serviceBed(version1Store);
  for (const path of objects('manifests/*/manifest.json')) {
    writeFileSync(path, readFileSync(path, 'latin1').replace(from!, to!), 'latin1');
  }
  expect((await client.post(ROUTES.restoreManifest, LEDGER)).outcome).toBe('422 STORED_DATA_DAMAGED');
});

test.for([
  ['one flipped bit spares both forms, and warns', '*.tmq', ['*.tmq', '*.tmp'], [expect.stringContaining('"*.tmp"')]],
  ['another pattern is taken as it is', '*.log', ['*.log'], undefined],
] as const)('in the exclusions of version 1, %s', async ([, pattern, served, warnings]) => {
  const { client, objects } = await serviceBed(version1Store);
  const [path] = objects('manifests/4a9b*/manifest.json') as [string];
  writeFileSync(path, readFileSync(path, 'utf8').replace('*.tmp', pattern));
  const { exclude_patterns, point_warnings } = await client.manifest(LEDGER);
  expect([exclude_patterns, point_warnings]).toEqual([served, warnings]);
});

test("in the exclusions of version 1, a neighbour's pattern that a flipped bit has made invalid is not served", async () => {
  const { client, objects } = await serviceBed(version1Store);
  for (const path of objects('manifests/*/manifest.json')) {
    const pattern = path.includes('/4a9b') ? '[0-3].tmp' : '[0-#].tmp';
    writeFileSync(path, readFileSync(path, 'utf8').replace('*.tmp', pattern));
  }
  expect((await client.manifest(LEDGER)).exclude_patterns).toEqual(['[0-3].tmp']);
});

test('an object that is missing, cut short or replaced by any other gives damage or the right answer', async () => {
  const { client, dir, objects } = await serviceBed();
  await client.backUp({ '/srv/a': ['old'] }, EXTRAS);
  await client.backUp({ '/srv/a': ['set'] }, { ...EXTRAS, backup_set: 'other' });
  await client.backUp({ '/srv/a': ['dev'] }, { ...EXTRAS, device_id: 'other' });
  // The same parts as the latest, so that only its record tells the two apart.
  await client.backUp({ '/srv/a': ['new'] }, { ...EXTRAS, exclude_patterns: [] });
  const others = objects(RECORDS);
  await client.backUp({ '/srv/a': ['new'] }, EXTRAS);
  const own = objects(RECORDS).filter((path) => !others.includes(path) && !path.includes('/log/'));
  const memory = inMemory(dir, objects(RECORDS));
  const right = await memory.latest();

  for (const key of own.map((path) => relative(dir, path))) {
    const bytes = memory.objects.get(key)!;
    const cut = [0, 1, bytes.length >> 1, bytes.length - 1].map((length) => bytes.subarray(0, length));
    for (const replacement of [...cut, ...memory.objects.values()]) {
      memory.objects.set(key, replacement);
      if (replacement.equals(bytes)) expect(await memory.latest()).toEqual(right);
      else await expect(memory.latest()).rejects.toMatchObject({ message: expect.stringContaining(key) });
    }
    memory.objects.set(key, bytes);
  }
  for (const path of own.filter((each) => !each.endsWith('chunks.index'))) {
    renameSync(path, `${path}.away`);
    const { outcome, json } = await client.post(ROUTES.restoreManifest, SET);
    expect([outcome, json.error.message]).toEqual([
      '422 STORED_DATA_DAMAGED',
      `the stored object "${relative(dir, path)}" is missing`,
    ]);
    renameSync(`${path}.away`, path);
  }
});

test('a record does not pass for version 1 without its checksum, nor for this version if it is newer', async () => {
  const { client, objects } = await serviceBed();
  await client.backUp({ '/a': ['one'] });
  const [path] = objects('devices/*/sets/*/*') as [string];
  const { checksum: _, ...fields } = JSON.parse(readFileSync(path, 'utf8'));
  writeFileSync(path, JSON.stringify(fields));
  expect((await client.post(ROUTES.restoreManifest, SET)).text).toContain('is not a valid record');
  writeFileSync(path, encodeRecord({ ...fields, version: 3 }).bytes);
  expect((await client.post(ROUTES.restoreManifest, SET)).text).toContain('has version 3');
});

describe.for([1, 2])('with records of version %i', (version) => {
  async function ledgerBed() {
    const bed = await serviceBed(version === 1 ? version1Store : newFolder);
    if (version === 2) for (const text of ['one', 'two']) await bed.client.backUp({ '/a': [text] }, LEDGER);
    return { ...bed, pointFiles: bed.objects('devices/dev_k8s07*/sets/*/*') };
  }

  test.for([
    ['set', { ...LEDGER, backup_set: 'other' }, undefined],
    ['device', { ...LEDGER, device_id: 'other' }, undefined],
    ['time', LEDGER, '20990101T000000.000Z.json'],
  ] as const)('a point that is copied to another %s is not served', async ([, where, name]) => {
    const { client, dir, pointFiles } = await ledgerBed();
    const copy = join(dir, pointsFolder(where.device_id, where.backup_set), name ?? basename(pointFiles[0]!));
    cpSync(pointFiles[0]!, copy);
    const { outcome, text } = await client.post(ROUTES.restoreManifest, where);
    expect(outcome).toBe('422 STORED_DATA_DAMAGED');
    expect(text).toContain(relative(dir, copy));
  });

  test('a set whose every point is damaged is still listed, and takes new backups', async () => {
    const { client, dir, pointFiles, clock } = await ledgerBed();
    for (const path of pointFiles) writeFileSync(path, '');
    mkdirSync(join(dir, pointsFolder(LEDGER.device_id, 'no points')));
    expect(await client.ok(ROUTES.listSets, LEDGER)).toEqual({ backup_sets: [{ name: LEDGER.backup_set }] });

    // On this clock the damaged points may be the new backup's own, so they are read.
    clock.fixedMs = 0;
    await client.backUp({ '/a': ['three'] }, LEDGER);
    expect(await client.restoreText(LEDGER)).toEqual({ '/a': 'three' });
    const { points } = await client.ok(ROUTES.listPoints, LEDGER);
    expect(points.map(({ damage }: any) => damage)).toEqual([
      ...pointFiles.map((path) => expect.stringContaining(basename(path))),
      undefined,
    ]);
  });
});

test('a set whose folder of points is lost does not pass for one without a backup', async () => {
  const { client, dir } = await serviceBed();
  await client.backUp({ '/a': ['one'] }, LEDGER);
  rmSync(join(dir, pointsFolder(LEDGER.device_id, LEDGER.backup_set)), { recursive: true });
  expect((await client.post(ROUTES.restoreManifest, LEDGER)).outcome).toBe('422 STORED_DATA_DAMAGED');
  expect(await client.ok(ROUTES.listSets, LEDGER)).toEqual({ backup_sets: [{ name: LEDGER.backup_set }] });
});

test('the sets are not listed at all if nothing tells the name of one', async () => {
  const { client, objects } = await serviceBed();
  await client.backUp({ '/a': ['one'] }, LEDGER);
  for (const path of objects(RECORDS)) writeFileSync(path, '');
  expect((await client.post(ROUTES.listSets, LEDGER)).outcome).toBe('422 STORED_DATA_DAMAGED');
});

test.for([
  [
    'a bad sector',
    new RefloatError('SourceUnavailable', 'i/o error', { cause: Object.assign(new Error(), { code: 'EIO' }) }),
  ],
  ['its mode', new RefloatError('StorageRefused', 'denied', { cause: Object.assign(new Error(), { code: 'EACCES' }) })],
  ['a move to an archive tier', new RefloatError('ObjectArchived', 'archived')],
] as const)('a point that cannot be read because of %s is named, and hides no other', async ([, failure]) => {
  const { client, dir, objects } = await serviceBed();
  for (const text of ['one', 'two']) await client.backUp({ '/a': [text] });
  const { store, latest } = inMemory(dir, objects(RECORDS));
  const bad = relative(dir, objects('devices/*/sets/*/*').at(-1)!);
  const { read } = store;
  store.read = (key: string) => {
    if (key === bad) throw failure;
    return read(key);
  };
  const points = new Points(store);
  const named = { message: expect.stringContaining(bad) };
  const listed = await Array.fromAsync(points.list('dev', 'set', await points.times('dev', 'set')));
  expect(listed).toMatchObject([{ point: { total_files: 1 } }, { point: named }]);
  await expect(latest()).rejects.toMatchObject({ code: 'STORAGE_FAILED', ...named });
});
