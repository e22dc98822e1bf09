/** Faults that a real S3 server does not show on demand. test/system/storage has the real one. */
import { type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import type { ByteRange } from '../../../src/storage/object-store.ts';
import { S3Store } from '../../../src/storage/s3-store.ts';
import { listenOnFreePort } from '../../support/http-server.ts';

type Step = (response: ServerResponse, request: IncomingMessage) => void;

/** Answers with each step in turn, and then with the last one again. */
async function scripted(...steps: Step[]) {
  const requests: IncomingMessage[] = [];
  const server = createServer((request, response) =>
    (steps[requests.push(request) - 1] ?? steps.at(-1)!)(response, request),
  );
  const port = await listenOnFreePort(server);
  const endpoint = `http://127.0.0.1:${port}`;
  const credentials = { accessKeyId: 'id', secretAccessKey: 'secret', sessionToken: 'session' };
  const policy = { maxTries: 4, firstDelayMs: 1, maxDelayMs: 1, maxRetryAfterMs: 1 };
  const store = new S3Store({ kind: 's3', bucket: 'b', prefix: '', region: 'r', endpoint, credentials }, policy);
  onTestFinished(() => store.close().then(() => server.close().closeAllConnections()));
  const read = async (range?: ByteRange) => String(Buffer.concat(await Array.fromAsync(store.read('key', range))));
  return { store, requests, read };
}

const error =
  (status: number, code: string): Step =>
  (response) =>
    response.writeHead(status).end(`<Error><Code>${code}</Code></Error>`);
const breaksAfterFour: Step = (response) =>
  response.writeHead(200, { 'content-length': 10, etag: 'v1' }).write('0123', () => response.socket?.end());
const rest =
  (etag: string): Step =>
  (response, request) => {
    const start = Number(/\d+/.exec(request.headers.range ?? '0'));
    response.writeHead(206, { 'content-range': `bytes ${start}-9/10`, etag }).end('0123456789'.slice(start));
  };
const page =
  (keys: string[], next?: string): Step =>
  (response) => {
    const items = keys.map((key) => `<Contents><Key>${key}</Key><Size>1</Size></Contents>`).join('');
    const more = next ? `<IsTruncated>true</IsTruncated><NextContinuationToken>${next}</NextContinuationToken>` : '';
    response.end(`<ListBucketResult>${more}${items}</ListBucketResult>`);
  };

test('resumes a broken download where it stopped, through an overloaded moment', async () => {
  const { read, requests } = await scripted(breaksAfterFour, error(503, 'SlowDown'), rest('v1'));
  expect(await read()).toBe('0123456789');
  expect(requests.map(({ headers }) => headers.range)).toEqual([undefined, 'bytes=4-', 'bytes=4-']);
});

test('does not join two versions of an object', async () => {
  const { read } = await scripted(breaksAfterFour, rest('v2'));
  await expect(read()).rejects.toMatchObject({ reason: 'BackupChanged' });
});

test('cuts the range out itself if the store ignores Range, and refuses a later one', async () => {
  const ignoring = await scripted((response) => response.end('0123456789'));
  expect(await ignoring.read({ start: 3, end: 6 })).toBe('345');
  const wrong = await scripted((response) => response.writeHead(206, { 'content-range': 'bytes 5-7/10' }).end('567'));
  await expect(wrong.read({ start: 3, end: 6 })).rejects.toThrow('wrong range');
});

test('signs the session token', async () => {
  const { read, requests } = await scripted((response) => response.end());
  await read();
  expect(requests[0]!.headers['x-amz-security-token']).toBe('session');
  expect(requests[0]!.headers.authorization).toMatch(/SignedHeaders=[^,]*x-amz-security-token/);
});

test.for([
  [403, 'InvalidObjectState', 'ObjectArchived', 1],
  [403, 'AccessDenied', 'Unauthorized', 1],
  [403, 'InvalidAccessKeyId', 'Unauthorized', 1],
  [400, 'ExpiredToken', 'CredentialExpired', 1],
  [301, 'PermanentRedirect', 'StorageRefused', 1],
  [307, 'TemporaryRedirect', 'StorageRefused', 3],
  [500, 'InternalError', 'SourceUnavailable', 4],
] as const)('%i %s ends as %s after %i tries', async ([status, code, reason, tries]) => {
  const { read, requests } = await scripted(error(status, code));
  await expect(read()).rejects.toMatchObject({ reason, message: expect.stringContaining(code) });
  expect(requests).toHaveLength(tries);
});

test.for([
  '<html>Welcome</html>',
  '<ListBucketResult><Contents>',
  '<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>',
])('does not take %s for an empty bucket', async (body) => {
  const { store } = await scripted((response) => response.end(body));
  await expect(Array.fromAsync(store.list(''))).rejects.toMatchObject({ reason: 'StorageRefused' });
});

test('gives up on a listing that goes round in circles', async () => {
  const { store } = await scripted(page(['a'], 'same'));
  await expect(Array.fromAsync(store.list(''))).rejects.toThrow('same page');
  await expect(store.sizesOf('', ['b', 'c'])).rejects.toThrow('in order');
});

test('finds sizes by pages, skipping what lies between the names and going on past an empty page', async () => {
  const { store, requests } = await scripted(page(['a1', 'a2', 'b1'], 'next'), page([], 'on'), page(['y1', 'y2']));
  expect(await store.sizesOf('', ['a1', 'a2', 'a3', 'y2', 'y3'])).toEqual([1, 1, undefined, 1, undefined]);
  expect(requests.map(({ url }) => new URLSearchParams(url).get('start-after'))).toEqual(['a', 'y', 'y']);
});
