import { setImmediate as settled } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Controller, KubeError, type ReconcileResult, systemClock } from '../../../src/kube/index.ts';
import { ManualClock } from '../../support/clock.ts';

/** A controller of two passes at once. Each pass lasts until the test ends it. */
function manual() {
  const clock = new ManualClock();
  const seen = { keys: [] as string[], outcomes: [] as string[], errors: 0 };
  const passes = new Map<string, PromiseWithResolvers<ReconcileResult>>();
  const controller = new Controller({
    name: 'test',
    clock,
    passesAtOnce: 2,
    log: { debug() {}, info() {}, warn() {}, error: () => seen.errors++ },
    onPass: (outcome) => seen.outcomes.push(outcome),
    reconcile(key) {
      seen.keys.push(key);
      passes.set(key, Promise.withResolvers());
      return passes.get(key)!.promise;
    },
  });
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const end = async (key: string, result?: ReconcileResult | Error) => {
    await settled();
    if (result instanceof Error) passes.get(key)!.reject(result);
    else passes.get(key)!.resolve(result);
    await settled();
  };
  return { controller, clock, seen, stop, end, run: () => controller.run(stop.signal) };
}

describe('Controller', () => {
  test('takes keys in order, each once, and only so many at a time', async () => {
    const { controller, seen, end, run } = manual();
    for (const key of 'abacd') controller.enqueue(key);
    void run();
    await end('b');
    expect([seen.keys, controller.queueDepth]).toEqual([['a', 'b', 'c'], 1]);
  });

  test('holds back a key that is enqueued during its own pass, and begins no pass inside `enqueue`', async () => {
    const { controller, seen, end, run } = manual();
    void run();
    for (const key of 'aaab') controller.enqueue(key);
    expect(seen.keys).toEqual([]);
    await end('b');
    expect(seen.keys).toEqual(['a', 'b']);
    await end('a');
    await end('a');
    expect(seen.keys).toEqual(['a', 'b', 'a']);
  });

  test('keeps the earliest delay of a key', async () => {
    const { controller, clock, end, run } = manual();
    void run();
    for (const requeueAfterMs of [500, 100, 900]) {
      controller.enqueue('a');
      await end('a', { requeueAfterMs });
    }
    expect(clock.delays).toEqual([100]);
  });

  test('when stopped, waits for its passes, begins no other, and leaves no timer', async () => {
    const { controller, clock, seen, stop, end, run } = manual();
    let hasEnded = false;
    void run().then(() => (hasEnded = true));
    for (const key of 'abc') controller.enqueue(key);
    stop.abort();
    await end('a', { requeueAfterMs: 100 });
    expect(hasEnded).toBe(false);
    await end('b');
    expect([hasEnded, seen.keys, clock.delays]).toEqual([true, ['a', 'b'], []]);
  });

  test('backs off after errors up to a limit, starts afresh after a success, and logs no conflict', async () => {
    const { controller, clock, seen, end, run } = manual();
    void run();
    controller.enqueue('a');
    const delays = [];
    const failures = Array.from({ length: 12 }, () => new Error('broken'));
    for (const result of [...failures, { requeueAfterMs: 7000 }, new KubeError(409, 'Conflict', ''), undefined]) {
      await end('a', result);
      delays.push(...clock.delays);
      clock.advance(30_000);
    }
    expect(delays).toEqual([50, 100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 30_000, 30_000, 7000, 50]);
    expect([seen.outcomes.slice(-4), seen.errors]).toEqual([['error', 'requeue', 'conflict', 'done'], 12]);
  });
});

test("systemClock does not fire at once for a delay beyond Node's limit", async () => {
  let fired = false;
  const cancel = systemClock.after(365 * 86_400_000, () => (fired = true));
  await new Promise<void>((resolve) => systemClock.after(2, resolve));
  cancel();
  expect(fired).toBe(false);
});
