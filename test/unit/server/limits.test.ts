import { PassThrough, Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { ROUTES } from '../../../src/protocol/wire.ts';
import { newFolder, serviceBed } from '../../support/contracts/service-bed.ts';
import { filesOf, hashOf } from '../../support/service-client.ts';

const SET = { device_id: 'dev', backup_set: 'set' };
const file = filesOf({ '/a': ['one'] })[0]!;

test('refuses a backup that could not be restored, names the fault, and stores nothing', async () => {
  const { client, objects } = await serviceBed();
  const before = objects();
  const withFile = (own: object) => ({ ...SET, plain_sizes: true, files: [file, { ...file, path: '/b', ...own }] });
  const faults: [unknown, RegExp][] = [
    [SET, /files: expected an array/],
    [{ ...SET, files: null }, /files: expected an array/],
    [{ backup_set: 'set', files: [] }, /^device_id/],
    [{ ...SET, files: [], key_id: '../x' }, /^key_id/],
    [{ ...SET, files: [], symlinks: [{ path: '/l' }] }, /^symlinks\[0\].target/],
    [{ ...SET, files: [], roots: ['srv'] }, /^roots: .* not absolute/],
    [{ ...SET, files: [], unreadable: ['/d'.repeat(513)] }, /^unreadable: .* deeper/],
    [withFile({ path: '/a/../b' }), /^files\[1\]: .* climbs/],
    [withFile({ path: 'b' }), /not absolute/],
    [withFile({ modified: 'yesterday' }), /not a time/],
    [withFile({ chunks: [] }), /has a size but no chunks/],
    [withFile({ size: 4 }), /"\/b" do not add up/],
    [withFile({ size: 4, chunks: [{ hash: hashOf('one'), size: 4 }] }), /two sizes/],
    [withFile({ chunks: [{ hash: 'sha256:../../x', size: 3 }] }), /^files\[1\].chunks.0.hash/],
    [withFile({ chunks: Array(200_000).fill(1) }), /^files\[1\].chunks.0/],
    [JSON.stringify(withFile({})).slice(0, -2), /cut short/],
    ['[]', /not a JSON object/],
  ];
  for (const [body, message] of faults) {
    expect((await client.post(ROUTES.backupInit, body)).json.error).toEqual({
      code: 'INVALID_REQUEST',
      message: expect.stringMatching(message),
    });
  }
  expect(objects()).toEqual(before);
});

test('fills the silence of a long check only for a client that asked for that', async () => {
  const { client } = await serviceBed(newFolder, { limits: { holdBackMs: 0 } });
  const { session_id } = await client.init({ '/a': ['one'] });
  const complete = async (keep_alive?: boolean) => {
    const answer = await client.http.request(client.url + ROUTES.backupComplete, {
      method: 'POST',
      headers: { authorization: `Bearer ${client.token}` },
      body: JSON.stringify({ session_id, keep_alive }),
    });
    return `${answer.status}|${await answer.text()}`;
  };
  expect(await complete()).toMatch(/^409\|\{"error":\{"code":"CHUNKS_MISSING"/);
  expect(await complete(true)).toMatch(/^200\| +\{"error":\{"code":"CHUNKS_MISSING"/);
  await client.upload(session_id, 'one');
  expect(await complete(true)).toMatch(/^200\| +\{"point_in_time"/);
});

test('answers other bad requests with a code of their own', async () => {
  const { client } = await serviceBed();
  for (const body of ['', 'null', '[1]', '{"device_id":1}', Buffer.from('{"device_id":"\xff"}', 'latin1')]) {
    expect((await client.post(ROUTES.listSets, body)).outcome).toBe('400 INVALID_REQUEST');
  }
  expect((await client.post(ROUTES.listSets, `\ufeff${JSON.stringify(SET)}\r\n`)).outcome).toBe('200 OK');
  expect((await client.post('/constructor', {})).outcome).toBe('404 ROUTE_NOT_FOUND');
  const get = await client.fetch(client.url + ROUTES.listSets, { headers: { authorization: 'bearer admin' } });
  expect(get).toMatchObject({ status: 405, headers: { allow: 'POST' } });
});

test('refuses what is over a limit of size with 413, whether or not its length was stated', async () => {
  const limits = {
    bodyBytes: 1000,
    manifestBytes: 5000,
    entryBytes: 1000,
    chunksPerBackup: 4,
    chunkBytes: 10,
    hashesPerPresign: 2,
  };
  const { client } = await serviceBed(newFolder, { limits });
  const padded = (bytes: number) => JSON.stringify({ ...SET, files: [] }).padEnd(bytes);
  const calls: [string, unknown][] = [
    [ROUTES.listSets, padded(1001)],
    [ROUTES.listSets, Readable.from([padded(1001)])],
    [ROUTES.backupInit, padded(5001)],
    [ROUTES.backupInit, Readable.from([padded(5001)])],
    [ROUTES.backupInit, { ...SET, files: filesOf({ ['/'.padEnd(1000, 'a')]: [] }) }],
    [ROUTES.backupInit, { ...SET, files: filesOf({ '/a': ['1', '2', '3', '4', '5'] }) }],
    [ROUTES.backupInit, { ...SET, files: filesOf({ '/a': ['eleven byte'] }) }],
    [ROUTES.backupInit, `{"files":${'['.repeat(100)}`],
    [ROUTES.restorePresign, { restore_session_id: '', chunk_hashes: ['1', '2', '3'].map(hashOf) }],
  ];
  for (const [i, [route, body]] of calls.entries())
    expect((await client.post(route, body)).outcome, `call ${i}`).toBe('413 TOO_LARGE');
  expect((await client.post(ROUTES.listSets, padded(1000))).status).toBe(200);
  expect((await client.post(ROUTES.backupInit, padded(5000))).status).toBe(200);
});

test('a refusal arrives while the body is still being sent', async () => {
  const { client } = await serviceBed();
  const endless = new PassThrough();
  endless.write('{"files":[');
  expect((await client.as('reader').post(ROUTES.backupInit, endless)).outcome).toBe('403 FORBIDDEN');
  endless.end();
});

test('limits the rate for each token by itself, and for strangers apart from all of them', async () => {
  const { client, clock } = await serviceBed(newFolder, {
    limits: { requestsPerSecond: 2, anonymousRequestsPerSecond: 1 },
  });
  clock.fixedMs = Date.now();
  const statuses = async (token: string, times: number) => {
    const seen = [];
    while (seen.length < times) seen.push((await client.as(token).post(ROUTES.listSets, SET)).status);
    return seen;
  };
  expect(await statuses('unknown', 3)).toEqual([401, 401, 429]);
  expect(await statuses('reader', 5)).toEqual([200, 200, 200, 200, 429]);
  expect((await client.as('reader').post(ROUTES.listSets, SET)).headers['retry-after']).toBe('1');
  expect(await statuses('admin', 1)).toEqual([200]);
  clock.fixedMs += 1000;
  expect(await statuses('reader', 3)).toEqual([200, 200, 429]);
});

test('limits the backups that start at once, and frees the place of one whose client left', async () => {
  const { client } = await serviceBed(newFolder, { limits: { backupsStartingAtOnce: 1 } });
  const body = new PassThrough();
  body.write('{"files":[');
  const slow = client.post(ROUTES.backupInit, body).catch(() => 'left');
  await expect.poll(() => client.metric('requests_in_flight')).toBe(2);
  const another = async () => (await client.post(ROUTES.backupInit, { ...SET, files: [] })).outcome;
  expect(await another()).toBe('429 RATE_LIMITED');

  body.destroy(new Error('killed'));
  expect(await slow).toBe('left');
  await expect.poll(another).toBe('200 OK');
});

test('cuts off a client that goes silent in its body', async () => {
  const { client } = await serviceBed(newFolder, { limits: { idleMs: 50 } });
  const body = new PassThrough();
  body.write('{');
  await expect(client.post(ROUTES.listSets, body)).rejects.toThrow(/connection/);
});
