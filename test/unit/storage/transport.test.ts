import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { HttpClient } from '../../../src/storage/http.ts';
import { splitUrl } from '../../../src/storage/network.ts';
import { proxyFor } from '../../../src/storage/proxy.ts';
import { TransientError, parseRetryAfter, retrying } from '../../../src/storage/retry.ts';
import { classifyStorageError } from '../../../src/storage/s3-errors.ts';
import { SocketDownloader } from '../../../src/storage/socket-downloader.ts';
import { decodeText } from '../../../src/storage/text-file.ts';
import { listenOnFreePort } from '../../support/http-server.ts';

/** Calls `answer` with the socket for each request, and notes each request's first line and connection. */
async function startRawServer(answer) {
  const seen = [];
  const sockets = [];
  const server = createServer({ noDelay: true }, (socket) => {
    const connection = sockets.push(socket);
    socket.on('error', () => {});
    socket.on('data', (bytes) => answer(socket, seen.push({ connection, line: bytes.toString().split('\r')[0] })));
  });
  const port = await listenOnFreePort(server);
  const origin = `http://127.0.0.1:${port}`;
  const downloader = new SocketDownloader({ env: {} });
  onTestFinished(async () => {
    await downloader.close();
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const get = async (path = '/') => {
    const request = { silenceMs: 30_000, bufferFor: (size) => Buffer.alloc(size) };
    const { body, ...rest } = await downloader.get(splitUrl(origin + path), request);
    return { ...rest, text: body.toString() };
  };
  return { origin, seen, get };
}

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello';

test('both transports send a signed URL untouched', async () => {
  const path = "/a/../%2e%2e/sha256%3Ab//c?x='+%2F&X-Amz-Signature=1";
  const { origin, seen, get } = await startRawServer((socket) => socket.write(OK));
  const http = new HttpClient({ env: {} });
  onTestFinished(() => http.close());
  await get(path);
  await (await http.request(origin + path)).text();
  expect(seen.map(({ line }) => line)).toEqual(Array(2).fill(`GET ${path} HTTP/1.1`));
});

describe('the socket transport', () => {
  const dribble = (text) => async (socket) => {
    for (const character of text) await new Promise((resolve) => socket.write(character, () => setImmediate(resolve)));
  };

  test('reads answers that come a byte at a time, over one connection', async () => {
    const { seen, get } = await startRawServer(dribble(OK));
    expect([(await get()).text, (await get()).text]).toEqual(['hello', 'hello']);
    expect(seen.map(({ connection }) => connection)).toEqual([1, 1]);
  });

  test('reads a chunked error, with its headers, without asking twice', async () => {
    const error =
      'HTTP/1.1 503 Slow\r\nRetry-After: 3\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nsl\r\n2;x\r\now\r\n0\r\n\r\n';
    const { seen, get } = await startRawServer(dribble(error));
    expect(await get()).toMatchObject({ status: 503, text: 'slow', headers: { 'retry-after': '3' } });
    expect(seen).toHaveLength(1);
  });

  test('takes the closing of a used connection as routine', async () => {
    const { seen, get } = await startRawServer((socket, nth) =>
      nth === 2 ? socket.resetAndDestroy() : socket.write(OK),
    );
    await get();
    expect((await get()).text).toBe('hello');
    expect(seen.map(({ connection }) => connection)).toEqual([1, 1, 2]);
  });

  test('never takes surplus bytes for the next answer', async () => {
    const { seen, get } = await startRawServer((socket) => socket.write(OK + OK.replace('hello', 'wrong')));
    expect([(await get()).text, (await get()).text]).toEqual(['hello', 'hello']);
    expect(seen.map(({ connection }) => connection)).toEqual([1, 2]);
  });
});

test.each([
  ['https://s3.example', '', true],
  ['https://s3.example', '*', false],
  ['https://s3.example', 'example', false],
  ['https://s3.example.', 'other, .EXAMPLE', false],
  ['https://s3.example', '*.example:443', false],
  ['https://s3.example', 's3.example:9000', true],
  ['https://myexample', 'example', true],
  ['http://10.1.2.3:9000', '10.0.0.0/8', false],
  ['http://11.1.2.3', '10.0.0.0/8,10.0.0.0/99', true],
  ['http://[fd00::1]', 'fd00::/8', false],
  ['http://[::1]:81', '::1', false],
  ['http://[::1]:81', '[::1]:81', false],
])('%s with no_proxy=%s uses the proxy: %s', (url, no_proxy, used) => {
  expect(proxyFor(new URL(url), { http_proxy: 'proxy:3128', no_proxy })).toBe(used ? 'http://proxy:3128/' : undefined);
});

describe('retrying', () => {
  async function delaysOf(error) {
    const delays = [];
    const sleep = async (ms) => void delays.push(ms);
    return { delays, last: await retrying(() => Promise.reject(error), { sleep }).catch((last) => last) };
  }

  test('backs off with jitter, up to a bound', async () => {
    const { delays, last } = await delaysOf(new TransientError('it is down'));
    const ceilings = [100, 200, 400, 800, 1600, 3200, 6400, 7500, 7500];
    expect(delays.map((ms, index) => ms >= ceilings[index] / 2 && ms <= ceilings[index])).toEqual(Array(9).fill(true));
    expect(delays[7]).not.toBe(delays[8]);
    expect(last).toMatchObject({ reason: 'SourceUnavailable', message: 'it is down (tried 10 times)' });
  });

  test('obeys Retry-After, up to two minutes', async () => {
    const { delays } = await delaysOf(new TransientError('busy', { retryAfterMs: 1e9, maxTries: 2 }));
    expect(delays.map((ms) => Math.floor(ms / 1000))).toEqual([120]);
    const headers = ['7', new Date(5000).toUTCString(), 'soon', undefined];
    expect(headers.map((header) => parseRetryAfter(header, 1000))).toEqual([7000, 4000, undefined, undefined]);
  });

  test('leaves other errors alone, and ends with the reason of an abort', async () => {
    const error = new Error('lasting');
    expect(await delaysOf(error)).toEqual({ delays: [], last: error });
    const stop = new AbortController();
    setImmediate(() => stop.abort(error));
    const fault = new TransientError('busy', { retryAfterMs: 100_000 });
    await expect(retrying(() => Promise.reject(fault), { signal: stop.signal })).rejects.toBe(error);
  });
});

test("a storage error's text holds no signature", () => {
  const body =
    '<Error><Code>AccessDenied</Code><Message>No /a?X-Amz-Signature=s3cret</Message><Token>s3cret</Token></Error>';
  expect(classifyStorageError(403, body).text).toBe('HTTP 403 AccessDenied: "No …"');
});

test('text keeps its spaces and inner lines, and a code page is not guessed', () => {
  expect(decodeText(Buffer.from('\uFEFF pä ss \r\n\r\nb\r\n\r\n', 'utf16le'))).toBe(' pä ss \n\nb');
  expect(decodeText(Buffer.from('pä', 'latin1'))).toBeUndefined();
});
