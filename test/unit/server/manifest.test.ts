import { rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ROUTES } from '../../../src/protocol/wire.ts';
import { newFolder, serviceBed } from '../../support/contracts/service-bed.ts';
import { filesOf, hashOf } from '../../support/service-client.ts';

const SET = { device_id: 'dev', backup_set: 'set' };
const pathsOf = (entries: any[]) => entries.map((entry) => entry.path);

test('gives the newest point at or before a time, in any RFC 3339 form', async () => {
  const { client, clock } = await serviceBed();
  const times = ['2026-03-01T10:00:00.500Z', '2026-03-02T10:00:00.000Z'];
  for (const time of times) {
    clock.fixedMs = Date.parse(time);
    expect(await client.backUp({ '/a': [time] })).toBe(time);
  }
  const at = async (point_in_time?: string) => {
    const { json, outcome } = await client.post(ROUTES.restoreManifest, { ...SET, point_in_time });
    return json.point_in_time ?? outcome;
  };
  expect(await at()).toBe(times[1]);
  expect(await at('2026-03-02t11:00:00+01:00')).toBe(times[1]);
  expect(await at('2026-03-02T09:59:59.999999999Z')).toBe(times[0]);
  expect(await at('2026-03-01T10:00:00.499Z')).toBe('404 BACKUP_POINT_NOT_FOUND');
  for (const bad of ['2026-03-02T10:00:00', '2026-02-30T10:00:00Z', 'latest', ''])
    expect(await at(bad)).toBe('400 INVALID_REQUEST');
  expect((await client.ok(ROUTES.listPoints, SET)).points).toEqual(
    times.map((time) => ({ point_in_time: time, total_files: 1, total_bytes: 24 })),
  );
});

test('passes the extras on, and keeps files[] to regular files', async () => {
  const { client } = await serviceBed();
  const metadata = { mode: 0o640, uid: 9, gid: 8, owner: 'pg', group: 'db' };
  const file = { ...filesOf({ '/srv/a': ['one', 'three'] })[0], ...metadata, link_group: '1', change_id: 'x' };
  const extras = {
    roots: ['/srv'],
    exclude_patterns: ['*.tmp'],
    unreadable: ['/srv/secret'],
    directories: [{ path: '/srv', ...metadata }],
    symlinks: [{ path: '/srv/link', target: '../a', ...metadata }],
  };
  await client.backUp({ '/srv/a': ['one', 'three'] }, { ...extras, files: [file], plain_sizes: true });
  const served = { ...extras, files: [{ ...file, chunks: [hashOf('one'), hashOf('three')], chunk_sizes: [3, 5] }] };
  expect(await client.manifest()).toMatchObject(served);
  expect(await client.manifest({ path: '/srv/' })).toMatchObject(served);
});

test('filters by whole segments, and keeps the folders above the path', async () => {
  const { client } = await serviceBed();
  const tree = {
    '/top': ['0'],
    '/srv/db/a': ['1', '1'],
    '/srv/db/sub/b': ['1', '2'],
    '/srv/db2/c': ['3'],
    'C:\\x\\y': ['4'],
  };
  const directories = ['/srv', '/srv/db', '/srv/db/sub', '/srv/db2'].map((path) => ({ path }));
  await client.backUp(tree, { directories, symlinks: [{ path: '/srv/db2/l', target: 'c' }] });
  const listed = async (path: string, recursive?: boolean) => {
    const { directories, symlinks, files } = await client.manifest({ path, recursive });
    return pathsOf([...directories, ...symlinks, ...files]);
  };

  expect(await listed('/srv/db')).toEqual(['/srv', '/srv/db', '/srv/db/sub', '/srv/db/a', '/srv/db/sub/b']);
  expect(await listed('/srv/db/', false)).toEqual(['/srv', '/srv/db', '/srv/db/sub', '/srv/db/a']);
  expect(await listed('/srv/db2/c/')).toEqual(['/srv', '/srv/db2', '/srv/db2/c']);
  expect(await listed('/', false)).toEqual(['/srv', '/top']);
  expect(await listed('c:/x/')).toEqual(['C:\\x\\y']);
  expect(await listed('/sr')).toEqual([]);
  const totals = { total_files: 2, total_chunks: 4, unique_chunks: 2, total_bytes: 4 };
  expect(await client.manifest({ path: '/srv/db' })).toMatchObject(totals);
  expect((await client.post(ROUTES.restoreManifest, { ...SET, path: '/srv/../top' })).outcome).toBe(
    '400 INVALID_REQUEST',
  );
});

test('signs each distinct chunk once, under the hash as it was asked for', async () => {
  const { client } = await serviceBed();
  const session_id = await client.prepare({ '/a': ['one'] });
  for (const form of [{ chunk_hash: hashOf('one') }, { chunks: [{ hash: hashOf('one'), size: 3 }] }]) {
    expect((await client.ok(ROUTES.backupPresign, { session_id, ...form })).uploads).toMatchObject([
      { hash: hashOf('one') },
    ]);
  }
  expect((await client.post(ROUTES.backupPresign, { session_id })).status).toBe(400);
  await client.ok(ROUTES.backupComplete, { session_id });

  const upper = `sha256:${hashOf('one').slice(7).toUpperCase()}`;
  const { restore_session_id } = await client.manifest();
  const { downloads } = await client.ok(ROUTES.restorePresign, {
    restore_session_id,
    chunk_hashes: Array(10_000).fill(upper),
  });
  expect(downloads).toEqual([
    { hash: upper, size: 3, expires_in: 900, url: expect.stringContaining(hashOf('one').slice(7)) },
  ]);
});

describe('a manifest of several parts', () => {
  const paths = Array.from({ length: 1500 }, (_, i) => `/${i < 1400 ? 'bulk' : 'tail'}/${String(i).padEnd(1000, 'ü')}`);
  const tree = Object.fromEntries(paths.map((path) => [path, ['one']]));

  test('comes back whole and in order, and filtered', async () => {
    const { client, objects } = await serviceBed();
    await client.backUp(tree, { plain_sizes: true });
    expect(objects('manifests/*/files-*').length).toBeGreaterThan(2);
    expect(pathsOf((await client.manifest()).files)).toEqual(paths);
    expect(pathsOf((await client.manifest({ path: '/tail' })).files)).toEqual(paths.slice(1400));
  });

  test('is cut off rather than shortened when a later part is lost, and the next try is told why', async () => {
    const { client, objects } = await serviceBed();
    await client.backUp(tree);
    rmSync(objects('manifests/*/files-000001*')[0]!);
    await expect(client.manifest()).rejects.toThrow(/connection/);
    await expect(client.manifest()).rejects.toThrow(/422.*files-000001.json.gz.* is missing/);
  });
});

test('an index that was pushed out of the cache is read again, and checked', async () => {
  const { client, objects } = await serviceBed(newFolder, { cacheBytes: 1 });
  const first = await client.prepare({ '/a': ['one'] });
  const [index] = objects('manifests/*/chunks.index');
  const second = await client.prepare({ '/a': ['two'] });
  await Promise.all([1, 2, 3].map(() => client.uploadLink(first, 'one')));
  expect(await client.metric('index_loads_total')).toBe(1);

  await client.uploadLink(second, 'two');
  writeFileSync(index!, Buffer.alloc(36));
  await expect(client.uploadLink(first, 'one')).rejects.toThrow(/422.*fails its checksum/);
});
