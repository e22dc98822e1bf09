/** Stores that are full, read-only or careless. The tests of a folder need root, to mount one. */
import { execFileSync } from 'node:child_process';
import { createServer, request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { ROUTES } from '../../../src/protocol/wire.ts';
import { newFolder, serviceBed } from '../../support/contracts/service-bed.ts';
import { listenOnFreePort } from '../../support/http-server.ts';
import { startS3 } from '../../support/s3.ts';

const EMPTY_BACKUP = { device_id: 'dev', backup_set: 'set', files: [] };

function smallFolder() {
  const store = newFolder();
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=256k', 'tmpfs', store.dir]);
  onTestFinished(() => void execFileSync('umount', ['--lazy', store.dir]));
  return store;
}

/** A service with one backup, and a second replica for which every PUT is answered with `status` and not passed on. */
async function bucketAnswering(status: number) {
  const s3 = await startS3();
  onTestFinished(() => s3.stop());
  const { location, dir } = s3.bucket();
  const bed = await serviceBed(() => ({ location, dir }));
  await bed.client.backUp({ '/a': ['one'] });
  const proxy = createServer((incoming, outgoing) => {
    const { method, url: path, headers } = incoming.resume();
    if (method === 'PUT') outgoing.writeHead(status).end();
    else
      request(s3.endpoint, { method, path, headers }, (answer) =>
        answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers)),
      ).end();
  });
  const port = await listenOnFreePort(proxy);
  onTestFinished(() => proxy.close().closeAllConnections());
  const endpoint = `http://127.0.0.1:${port}`;
  return bed.replica({ storage: { ...location, endpoint } });
}

const warningsOf = (logs: any[]) => logs.filter(({ level }) => level === 'warn').map(({ msg }) => msg);

test('a full folder refuses the upload, keeps none of it, and goes on serving', async () => {
  const { client, objects } = await serviceBed(smallFolder);
  await client.backUp({ '/a': ['one'] });
  const big = 'x'.repeat(1_000_000);
  const { session_id } = await client.init({ '/a': [big] });

  expect(await client.upload(session_id, big)).toBe(507);
  expect(objects('.incoming/*')).toEqual([]);
  expect((await client.post(ROUTES.backupComplete, { session_id })).outcome).toBe('409 CHUNKS_MISSING');
  expect(await client.restoreText()).toEqual({ '/a': 'one' });
});

test('a read-only folder serves restores', async () => {
  const bed = await serviceBed(smallFolder);
  await bed.client.backUp({ '/a': ['one'] });
  execFileSync('mount', ['-o', 'remount,ro', bed.dir]);

  const { client, service } = await bed.replica();
  expect(warningsOf(service.logs)).toEqual([expect.stringContaining('cannot be written')]);
  expect(await client.restoreText()).toEqual({ '/a': 'one' });
  expect((await client.post(ROUTES.backupInit, EMPTY_BACKUP)).outcome).toBe('503 STORAGE_FAILED');
});

test('a bucket that refuses writes serves restores', async () => {
  const { client, service } = await bucketAnswering(403);
  expect(warningsOf(service.logs)).toEqual([expect.stringContaining('cannot be written')]);
  expect(await client.restoreText()).toEqual({ '/a': 'one' });
  expect((await client.post(ROUTES.backupInit, EMPTY_BACKUP)).outcome).toBe('503 STORAGE_FAILED');
});

test('a bucket that would let an upload replace an object is named in a warning', async () => {
  const { service } = await bucketAnswering(200);
  expect(warningsOf(service.logs)).toEqual([expect.stringContaining('ignores If-None-Match')]);
});
