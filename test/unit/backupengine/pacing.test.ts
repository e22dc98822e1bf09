import { describe, expect, onTestFinished, test } from 'vitest';
import { FlowControl } from '../../../src/sources/backupengine/flow-control.ts';
import { openReader } from '../../../src/sources/backupengine/reader.ts';
import { UrlPrefetcher } from '../../../src/sources/backupengine/url-prefetcher.ts';
import { VENDOR_SET } from '../../support/vendor-server.ts';
import { startBed } from '../../support/vendor-bed.ts';

const MIB = 1024 * 1024;
const turn = () => new Promise(setImmediate);

/** Of a thread that waits a moment for each answer. */
function waitingFlow() {
  let idleMs = 0;
  return new FlowControl(() => (idleMs += 0.25));
}

function settled(sizeBytes, latencyMs, flow = waitingFlow()) {
  for (let done = 0; done < 500; done++) flow.succeeded(sizeBytes, latencyMs);
  return flow;
}

describe('requests in flight', () => {
  test.each([
    [MIB, 0.2, 8],
    [MIB, 20, 31],
    [16_384, 0.2, 36],
    [16_384, 20, 256],
    [64 * MIB, 20, 2],
  ])('for chunks of %i bytes at %d ms are about %i', (sizeBytes, latencyMs, expected) => {
    expect(Math.abs(settled(sizeBytes, latencyMs).limit - expected)).toBeLessThanOrEqual(1);
  });

  test('are shared between threads', () => {
    expect(settled(16_384, 20, Object.assign(waitingFlow(), { readers: 8 })).limit).toBe(96);
  });

  test('grow only after the thread has had to wait, and then double', () => {
    let idleMs = 0;
    const flow = new FlowControl(() => idleMs);
    expect(settled(16_384, 20, flow).limit).toBe(32);
    idleMs += 10;
    expect(settled(16_384, 20, flow).limit).toBe(64);
  });

  test('halve once for a wave of throttling, and recover slowly', () => {
    const flow = settled(16_384, 20);
    const sentAt = performance.now() - 1;
    for (let refused = 0; refused < 100; refused++) flow.throttled(sentAt);
    expect(flow.limit).toBe(128);
    expect(settled(16_384, 20, flow).limit).toBe(131);
  });

  test('wait for memory, in order, and a huge one goes alone', async () => {
    const flow = new FlowControl();
    const admitted = [];
    expect(flow.acquire(20 * MIB)).toBeUndefined();
    for (const sizeBytes of [64 * MIB, 1]) void flow.acquire(sizeBytes).then(() => admitted.push(sizeBytes));
    flow.release(20 * MIB);
    await turn();
    expect(admitted).toEqual([64 * MIB]);
    flow.release(64 * MIB);
    await turn();
    expect(admitted).toEqual([64 * MIB, 1]);
    expect([flow.acquire(1), flow.grow(MIB), flow.grow(64 * MIB)]).toEqual([undefined, true, false]);
  });
});

describe('signed URLs', () => {
  function supplyOf(length, lifetimeMs = 900_000) {
    const batches = [];
    const sign = async (hashes) => (batches.push(hashes), hashes.map((url) => ({ url, lifetimeMs })));
    const supply = new UrlPrefetcher(sign, 100);
    for (let index = 0; index < length; index++) supply.announce(`${index}`);
    return { supply, batches };
  }

  test('are made in full batches, ahead of their reads but not far ahead', async () => {
    const { supply, batches } = supplyOf(3000);
    expect(batches).toEqual([]);
    let waits = 0;
    for (let index = 0; index < 1000; index++) {
      const signed = supply.take(`${index}`, 150);
      if (signed instanceof Promise) waits++;
      expect((await signed).url).toBe(`${index}`);
      if (index % 20 === 0) await turn();
    }
    expect(waits).toBe(1);
    expect(batches.map((batch) => batch.length)).toEqual([32, 64, ...Array(12).fill(100)]);
  });

  test('are not held up by chunks that are never read', async () => {
    const { supply, batches } = supplyOf(3000);
    await supply.take('2000', 50);
    expect(batches.flat()).toHaveLength(200);
  });

  test('are made anew, for the rest of their batch, once they are old', async () => {
    const { supply, batches } = supplyOf(10, 0);
    await supply.take('0', 0);
    await supply.take('1', 0);
    expect(batches.map((batch) => batch.length)).toEqual([10, 9]);
  });

  test('forget the oldest announcements, which can still be read', async () => {
    const { supply, batches } = supplyOf(51_000);
    expect((await supply.take('0', 50)).url).toBe('0');
    expect(batches).toEqual([['0']]);
  });
});

describe('the reader', () => {
  async function start(vendorOptions, throttle = (_bytes): any => undefined) {
    const bed = await startBed(vendorOptions);
    const { signal } = new AbortController();
    const pieces = [];
    const request = { backupSet: VENDOR_SET, includePaths: [], wants: () => true };
    const snapshot = await bed.open().load(request, (entry) => pieces.push(...entry.pieces), signal);
    const reader = openReader(snapshot.reader.settings, { signal, throttle, ask: (it) => snapshot.answer(it, signal) });
    onTestFinished(() => reader.close());
    reader.expect(pieces);
    return { bed, pieces, read: (piece) => reader.read(piece, { write() {}, reset() {} }) };
  }

  test('downloads nothing while it is throttled, and pays for every byte', async () => {
    const paid = [];
    const allowed = Promise.withResolvers();
    const { bed, pieces, read } = await start({ sizeHint: 'absent' }, (bytes) => (paid.push(bytes), allowed.promise));
    const first = read(pieces[0]);
    await expect.poll(() => paid).toHaveLength(1);
    await turn();
    expect(bed.vendor.requestsTo('chunk')).toEqual([]);
    allowed.resolve();
    await first;
    for (const piece of pieces.slice(1)) await read(piece);
    const stored = [...bed.vendor.blobs.values()].reduce((sum, blob) => sum + blob.length, 0);
    expect(paid.reduce((sum, bytes) => sum + bytes)).toBe(stored);
  });

  test('fetches blobs in turn when they prove too large to hold together', async () => {
    const files = { '/a': [1, 2].map((fill) => Buffer.alloc(33 * MIB, fill)) };
    const { bed, pieces, read } = await start({ files, sizeHint: 'absent' });
    const both = Promise.withResolvers();
    bed.vendor.inject('chunk', () => (bed.vendor.requestsTo('chunk').length < 2 ? both.promise : both.resolve()));
    await Promise.all(pieces.map(read));
    expect(bed.vendor.requestsTo('chunk')).toHaveLength(3);
  });
});
