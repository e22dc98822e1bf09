import { describe, expect, test } from 'vitest';
import { FAULTS, s3Error, seal } from '../../support/vendor-server.ts';
import { FIRST_CHUNK, PARTS, QUICK_RETRY, SECOND_CHUNK, manyFiles, startBed } from '../../support/vendor-bed.ts';

const TRANSPORTS = {
  socket: () => ({}),
  // Storage is named as its own proxy, which leaves the downloads to undici.
  undici: (vendor) => ({ env: { http_proxy: vendor.storageUrl, no_proxy: new URL(vendor.url).host } }),
};

const raw = (text: (body) => string) => (answer, _, response) => {
  response.socket.end(text(answer.body.toString('latin1')), 'latin1');
  return 'handled' as const;
};
const page = () => ({ status: 200, body: '<!DOCTYPE html><html><body>Please log in to the network</body></html>' });
const redirect = { location: 'https://other.example/chunks/x?X-Amz-Signature=abc' };

describe.each(Object.entries(TRANSPORTS))('over %s', (_, transport) => {
  test.each([
    ['a reset', FAULTS.reset],
    ['a body that breaks off', FAULTS.breakHalfway],
    ['a short body', FAULTS.short],
    ['a damaged body', FAULTS.flipByte],
    ['an empty body', () => ({ status: 200 })],
    ["a gateway's error page", FAULTS.gatewayPage],
    ['a web page with status 200', page],
    ['a 404 that is not from S3', () => ({ status: 404, body: 'default backend' })],
    ['an error page without end', () => ({ status: 500, body: 'x'.repeat(300_000) })],
    ['an error that ends with its connection', raw(() => 'HTTP/1.0 500 Oops\r\n\r\nsorry')],
    ['an answer that is not HTTP', raw(() => 'SSH-2.0-OpenSSH\r\n\r\n')],
    [
      'two lengths',
      raw((body) => `HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: ${body.length}\r\n\r\n${body}`),
    ],
    ['an endless head', raw(() => `HTTP/1.1 200 OK\r\nX: ${'x'.repeat(100_000)}`)],
    ['503 SlowDown', s3Error(503, 'SlowDown')],
    ['503 SlowDownRead', s3Error(503, 'SlowDownRead')],
    ['503 ServiceUnavailable', s3Error(503, 'ServiceUnavailable')],
    ['429 TooManyRequests', s3Error(429, 'TooManyRequests')],
    ['500 InternalError', s3Error(500, 'InternalError')],
    ['400 RequestTimeout', s3Error(400, 'RequestTimeout')],
    ['307 TemporaryRedirect', s3Error(307, 'TemporaryRedirect', redirect)],
    ['416 InvalidRange', s3Error(416, 'InvalidRange')],
  ])('survives %s', async (_, fault) => {
    const bed = await startBed({}, transport);
    bed.vendor.inject('chunk', fault, { chunk: SECOND_CHUNK, times: 2 });
    await bed.expectRestored();
    expect(bed.downloadsOf(SECOND_CHUNK)).toBe(3);
  });

  test.each([
    ['is chunked', (answer) => ({ ...answer, headers: { 'transfer-encoding': 'chunked' } })],
    ['ends with its connection', raw((body) => `HTTP/1.0 200 OK\r\n\r\n${body}`)],
    ['closes its connection', (answer) => ({ ...answer, headers: { connection: 'close' } })],
    ['has status 206', (answer) => ({ ...answer, status: 206 })],
    ['follows early hints', (_, __, response) => void response.writeEarlyHints({ link: '</a>; rel=preload' })],
  ])('reads an answer that %s', async (_, style) => {
    const bed = await startBed({ files: { '/a': [Buffer.alloc(200_000, 1), ...PARTS] } }, transport);
    bed.vendor.inject('chunk', style);
    await bed.expectRestored();
  });

  test('survives stalls before and within a body', async () => {
    const bed = await startBed({}, transport);
    bed.vendor.inject('chunk', FAULTS.stall, { times: 1 });
    bed.vendor.inject('chunk', FAULTS.stallHalfway, { times: 1 });
    await bed.expectRestored({ source: { silenceTimeoutMs: 1000 } });
  });

  test('gives up on a chunk that always stalls', async () => {
    const bed = await startBed({}, transport);
    bed.vendor.inject('chunk', FAULTS.stallHalfway, { chunk: SECOND_CHUNK });
    const source = { silenceTimeoutMs: 1000, retry: { ...QUICK_RETRY, maxTries: 2 } };
    await bed.expectFailure('DownloadStalled', [SECOND_CHUNK, 'sent nothing for 1.0 s'], { source });
  });

  test('stops at once when it is aborted during a stall', async () => {
    const bed = await startBed({}, transport);
    const stop = new AbortController();
    bed.vendor.inject('chunk', () => (stop.abort(), 'handled'), { chunk: SECOND_CHUNK });
    await bed.expectFailure('Interrupted', [], { signal: stop.signal });
    expect(bed.downloadsOf(SECOND_CHUNK)).toBe(1);
  });

  test('waits as long as Retry-After says', async () => {
    const bed = await startBed({}, transport);
    const times = [];
    bed.vendor.inject('chunk', () => void times.push(performance.now()), { chunk: SECOND_CHUNK });
    bed.vendor.inject('chunk', s3Error(429, 'TooManyRequests', { 'Retry-After': 60 }), {
      chunk: SECOND_CHUNK,
      times: 1,
    });
    await bed.expectRestored({ source: { retry: { ...QUICK_RETRY, maxRetryAfterMs: 150 } } });
    expect(times[1] - times[0]).toBeGreaterThan(140);
  });

  test.each([
    [403, 'AccessDenied', 'StorageRefused', 4, 'missing object'],
    [400, 'ExpiredToken', 'SourceUnavailable', 10, 'service signs its URLs'],
    [400, 'TokenRefreshRequired', 'SourceUnavailable', 10, 'service signs its URLs'],
    [400, 'InvalidToken', 'SourceUnavailable', 10, 'service signs its URLs'],
    [403, 'RequestTimeTooSkewed', 'StorageRefused', 4, "signer's clock"],
    [403, 'SignatureDoesNotMatch', 'StorageRefused', 2, ''],
    [403, 'InvalidAccessKeyId', 'SourceUnavailable', 10, 'service signs its URLs'],
    [403, 'InvalidObjectState', 'ObjectArchived', 1, ''],
    [404, 'NoSuchKey', 'ChunkMissing', 1, ''],
    [404, 'NoSuchBucket', 'StorageRefused', 1, ''],
    [301, 'PermanentRedirect', 'StorageRefused', 1, /region is "eu-9".*endpoint "other.example"/],
    [307, 'TemporaryRedirect', 'StorageRefused', 5, /region is "eu-9".*endpoint "other.example"/],
    [503, 'SlowDown', 'SourceUnavailable', 10, 'tried 10 times'],
  ])('names a lasting %i %s as %s after %i tries', async (status, code, reason, tries, hint) => {
    const bed = await startBed({}, transport);
    const headers = { 'x-amz-bucket-region': 'eu-9', ...redirect };
    bed.vendor.inject('chunk', s3Error(status, code, headers), { chunk: SECOND_CHUNK });
    await bed.expectFailure(reason, ['/srv/big.bin', SECOND_CHUNK, `HTTP ${status} ${code}`, hint]);
    const urls = bed.vendor.requestsTo('presign').filter(({ body }) => body.chunk_hashes.includes(SECOND_CHUNK));
    expect(bed.downloadsOf(SECOND_CHUNK)).toBe(tries);
    expect(urls).toHaveLength(status === 400 || status === 403 ? tries : 1);
  });

  test("keeps what was staged when the service's S3 keys expire, and resumes from it", async () => {
    const bed = await startBed({}, transport);
    bed.vendor.inject('chunk', s3Error(400, 'ExpiredToken'), { chunk: SECOND_CHUNK });
    await bed.expectFailure('SourceUnavailable', ['ExpiredToken']);
    bed.vendor.clearFaults();
    expect((await bed.expectRestored()).message).toContain('resumes an interrupted run');
    expect(bed.downloadsOf(FIRST_CHUNK)).toBe(1);
  });

  test.each([
    ['a bad tag', FAULTS.flipByte, 'ChunkDamaged', 'authentication tag'],
    ['a bad hash', () => ({ status: 200, body: seal(PARTS[0]) }), 'ChunkDamaged', 'does not match its SHA-256'],
    ['a stub of a blob', () => ({ status: 200, body: 'tiny' }), 'ChunkDamaged', 'stored as 4 bytes'],
    ['a web page', page, 'StorageRefused', 'web page'],
    ['resets', FAULTS.reset, 'SourceUnavailable', 'the connection to http://127.0.0.1'],
    [
      'too large a blob',
      raw(() => 'HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n'),
      'LimitExceeded',
      '64.0 MiB',
    ],
  ])('names %s that lasts, with its file and chunk', async (_, fault, reason, words) => {
    const bed = await startBed({}, transport);
    bed.vendor.inject('chunk', fault, { chunk: SECOND_CHUNK });
    await bed.expectFailure(reason, ['/srv/big.bin', SECOND_CHUNK, words]);
  });

  test('signs again, in batches, when URLs die early', async () => {
    const bed = await startBed({ files: manyFiles(120) }, transport);
    let served = 0;
    bed.vendor.inject('chunk', () => (++served === 20 ? bed.vendor.expireUrls() : undefined));
    await bed.expectRestored();
    expect(bed.vendor.requestsTo('chunk').length).toBeGreaterThan(120);
    expect(bed.vendor.requestsTo('presign').length).toBeLessThan(60);
  });

  test('gets through a store that takes only three requests at once', async () => {
    const bed = await startBed({ files: manyFiles(60) }, transport);
    let active = 0;
    bed.vendor.inject('chunk', async () => {
      if (active >= 3) return s3Error(503, 'SlowDown')();
      active++;
      await new Promise((resolve) => setTimeout(resolve, 2));
      active--;
      return undefined;
    });
    await bed.expectRestored();
  });
});

test('the bandwidth limit holds downloads back, here until the timeout', async () => {
  const bed = await startBed();
  await bed.expectFailure('TimedOut', [], { bandwidthBytesPerSecond: 1, timeoutMs: 2000 });
});
