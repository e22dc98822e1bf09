import { hash } from 'node:crypto';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync, gzipSync, zstdCompressSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { seededBytes } from '../../support/random-bytes.ts';
import { FAULTS, VENDOR_KEY, VENDOR_MODIFIED, chunkName, seal } from '../../support/vendor-server.ts';
import { FILES, FIRST_CHUNK, PARTS, manyFiles, startBed } from '../../support/vendor-bed.ts';

const OTHER_KEY = hash('sha256', 'another key', 'buffer');

test("restores from the vendor's fields alone, and downloads each chunk once", async () => {
  const bed = await startBed();
  await bed.expectRestored();
  expect(statSync(join(bed.target, 'srv/big.bin')).mtimeMs).toBeCloseTo(Date.parse(VENDOR_MODIFIED));
  expect(bed.vendor.requestsTo('chunk')).toHaveLength(4);
});

test('restores on two threads, which share one renewal of the session', async () => {
  const files = Object.fromEntries([1, 2, 3].map((seed) => [`/srv/${seed}`, seededBytes(seed, 8 << 20)]));
  const bed = await startBed({ files, chunkBytes: 1 << 20 });
  bed.vendor.inject('manifest', () => bed.vendor.expireSessions(), { times: 1 });
  await bed.expectRestored({ threads: 2 });
  expect(bed.vendor.requestsTo('manifest')).toHaveLength(2);
});

test.each(['plain', 'blob'] as const)('recognises equal files through %s size hints', async (sizeHint) => {
  const bed = await startBed({ sizeHint });
  await bed.expectRestored();
  bed.vendor.requests.length = 0;
  expect((await bed.expectRestored()).result.unchanged).toBe(3);
  expect(bed.vendor.requestsTo('chunk')).toEqual([]);
});

test('recognises equal files without size hints, by downloading', async () => {
  const bed = await startBed({ sizeHint: 'absent' });
  await bed.expectRestored();
  expect((await bed.expectRestored()).result.unchanged).toBe(3);
});

test('sends hashes back as they came, in upper case too', async () => {
  const bed = await startBed();
  const upper = (name) => `sha256:${name.slice(7).toUpperCase()}`;
  bed.vendor.inject('manifest', ({ body }) => body.files.forEach((file) => (file.chunks = file.chunks.map(upper))));
  bed.vendor.inject('presign', ({ body }) => body.downloads.forEach((item) => (item.hash = upper(item.hash))));
  await bed.expectRestored();
  expect(bed.vendor.requestsTo('presign').flatMap(({ body }) => body.chunk_hashes)).toContain(upper(FIRST_CHUNK));
});

describe('compressed chunks', () => {
  const twoFrames = (plain) =>
    Buffer.concat([plain.subarray(0, 3), plain.subarray(3)].map((half) => zstdCompressSync(half)));

  test.each([
    ['zstd', zstdCompressSync],
    ['zstd in several frames', twoFrames],
    ['gzip', gzipSync],
    ['zlib', deflateSync],
  ])('are restored from %s', async (_, compress) => {
    const bed = await startBed({ compress: (plain) => compress(plain) });
    await bed.expectRestored();
    expect(bed.vendor.requestsTo('chunk')).toHaveLength(4);
  });

  test('are not confused with a file that is itself compressed', async () => {
    const bed = await startBed({ files: { '/a.gz': gzipSync('text') } });
    await bed.expectRestored();
  });

  test.each([gzipSync, zstdCompressSync])('may not grow past their size (%#)', async (compress) => {
    const bed = await startBed({ files: { '/a': 'small' }, compress: () => compress(Buffer.alloc(1 << 20)) });
    await bed.expectFailure('ChunkDamaged', ['does not decompress within its size']);
  });

  test('are refused, with the reason, if the hash covers the compressed bytes', async () => {
    const bed = await startBed({ files: { '/a': gzipSync('x'.repeat(500)) } });
    bed.vendor.inject('manifest', ({ body }) => void (body.files[0].size = body.total_bytes = 500));
    await bed.expectFailure('ChunkDamaged', ['"/a"', 'may cover compressed bytes']);
  });
});

test('names a file whose chunks do not add up to its length', async () => {
  const bed = await startBed();
  bed.vendor.inject('manifest', ({ body }) => {
    body.files[0].size++;
    body.total_bytes++;
  });
  await bed.expectFailure('ChunkDamaged', ['/srv/big.bin', '9003', '9004']);
});

describe('keys', () => {
  test('may be several, each for some of the chunks', async () => {
    const bed = await startBed();
    bed.vendor.blobs.set(FIRST_CHUNK, seal(PARTS[0], OTHER_KEY));
    writeFileSync(bed.vendor.keyFile, `${OTHER_KEY.toString('base64')}\r\n${VENDOR_KEY.toString('hex')}\r\n`);
    await bed.expectRestored();
    expect(bed.vendor.requestsTo('chunk')).toHaveLength(4);
  });

  test('a wrong one fails without downloading the backup', async () => {
    const bed = await startBed({ files: manyFiles(500), key: OTHER_KEY });
    await bed.expectFailure('WrongKey', [/the key does not open chunk sha256:\w+, nor \d other chunks/]);
    expect(new Set(bed.vendor.requestsTo('chunk').map((request) => request.hash)).size).toBeLessThan(150);
  });

  test('a wrong one is named for a backup of a single chunk, with the doubt', async () => {
    const bed = await startBed({ files: { '/a': PARTS[0] }, key: OTHER_KEY });
    await bed.expectFailure('WrongKey', ['may also be damaged']);
  });

  test('a passphrase is named as one, before any request', async () => {
    const bed = await startBed();
    writeFileSync(bed.vendor.keyFile, 'correct horse battery staple\n');
    await bed.expectFailure('CredentialInvalid', ['passphrase']);
    expect(bed.vendor.requests).toEqual([]);
  });

  test('a passphrase of 32 characters is suspected once it opens nothing', async () => {
    const bed = await startBed();
    writeFileSync(bed.vendor.keyFile, 'correct-horse-battery-staple-123');
    await bed.expectFailure('WrongKey', ['may hold a passphrase']);
  });

  test('an absent one is named', async () => {
    const bed = await startBed();
    await bed.expectFailure('CredentialMissing', ['no key was given'], { source: { key: undefined } });
    rmSync(bed.vendor.keyFile);
    await bed.expectFailure('CredentialMissing', [bed.vendor.keyFile]);
  });
});

describe('damage under the right key is not a wrong key', () => {
  test('when the only chunk that is wanted is damaged', async () => {
    const bed = await startBed({ files: { '/srv/a': PARTS[0], '/srv/b': PARTS[1] } });
    bed.vendor.inject('chunk', FAULTS.flipByte, { chunk: FIRST_CHUNK });
    await bed.expectFailure('ChunkDamaged', ['/srv/a', FIRST_CHUNK], { includePaths: ['/srv/a'] });
  });

  test('when every chunk is damaged on its first way', async () => {
    const bed = await startBed();
    for (const chunk of bed.vendor.blobs.keys()) bed.vendor.inject('chunk', FAULTS.flipByte, { chunk, times: 1 });
    await bed.expectRestored({}, FILES);
  });

  const flipTag = (answer) => ({ ...answer, body: Buffer.concat([answer.body.subarray(0, -16), Buffer.alloc(16)]) });
  test.each([
    ['text', 'The quick brown fox jumps over the lazy dog.', FAULTS.flipByte],
    ['a table', Buffer.alloc(4000, 0xf1), FAULTS.flipByte],
    ['noise with a damaged tag', PARTS[0], flipTag],
    ['noise cut short', PARTS[0], FAULTS.short],
  ])('when the backup is one chunk of %s', async (_, content, fault) => {
    const bed = await startBed({ files: { '/a': content } });
    bed.vendor.inject('chunk', fault);
    await bed.expectFailure('ChunkDamaged', ['"/a"', chunkName(content)]);
  });
});
