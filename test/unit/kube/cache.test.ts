import { describe, expect, test } from 'vitest';
import { Cache, type CacheOptions, type Pod, PODS } from '../../../src/kube/index.ts';
import { type Exchange, scriptedApi } from '../../support/scripted-api.ts';

function pod(name: string, version: number, node = 'n1', namespace = 'apps'): any {
  const metadata = { name, namespace, uid: `uid-${name}`, resourceVersion: `${version}`, managedFields: [{}] };
  return { metadata, spec: { nodeName: node } };
}

function page(exchange: Exchange, version: number, items: unknown[], next?: string) {
  expect(exchange.query.watch).toBeUndefined();
  exchange.reply({ metadata: { resourceVersion: `${version}`, continue: next }, items });
}

/** A handler that is added is told of every key. */
function keysIn(cache: Cache<Pod, any>) {
  const keys: string[] = [];
  cache.onChange((_, __, key) => keys.push(key));
  return [...keys];
}

async function start(options: Partial<CacheOptions<Pod, any>> = {}) {
  const api = await scriptedApi();
  const cache = new Cache<Pod, any>({ client: api.client, resource: PODS, log: api.log, clock: api.clock, ...options });
  const changes: string[] = [];
  cache.onChange((current, previous, key) => changes.push(`${current ? (previous ? '~' : '+') : '-'}${key}`));
  return { ...api, cache, changes, running: cache.run(api.stop.signal) };
}

/** A cache that holds a and b at version 10, and its open watch. */
async function watching(options?: Partial<CacheOptions<Pod, any>>) {
  const started = await start(options);
  page(await started.next(), 10, [pod('a', 1), pod('b', 2)]);
  const watch = await started.next();
  started.changes.length = 0;
  return { ...started, watch };
}

describe('Cache', () => {
  test('is synced only after the last page, and watches from there with the same selectors', async () => {
    const selectors = { labelSelector: 'app in (a,b)', fieldSelector: 'status.phase=Running' };
    const { cache, next } = await start(selectors);
    page(await next(), 10, [pod('a', 1)], 'more');
    const second = await next();
    expect([cache.hasListed('apps'), second.query]).toMatchObject([false, { ...selectors, continue: 'more' }]);
    page(second, 10, [pod('b', 2)]);
    expect(await cache.synced).toBe(true);
    expect(keysIn(cache)).toEqual(['apps/a', 'apps/b']);
    expect(cache.get('apps/a')).toMatchObject({ apiVersion: 'v1', kind: 'Pod' });
    expect(cache.get('apps/a').metadata).not.toHaveProperty('managedFields');
    expect((await next()).query).toMatchObject({ ...selectors, resourceVersion: '10', allowWatchBookmarks: 'true' });
  });

  test('does not let a list take back a write that was made while it was read', async () => {
    const { cache, watch, next, clock, changes } = await watching();
    watch.refuse(410, 'Expired');
    await clock.pass(250);
    const list = await next();
    cache.accept(pod('a', 21, 'written'));
    page(list, 20, [pod('a', 1), pod('b', 1, 'rolled back')]);
    await expect.poll(() => changes).toContain('~apps/b');
    expect(cache.list().map(({ spec }) => spec.nodeName)).toEqual(['written', 'rolled back']);
  });

  test('follows events and keeps its indexes right', async () => {
    const { cache, watch, changes } = await watching({ indexes: { node: (value) => [value.spec.nodeName] } });
    watch.emit('ADDED', pod('c', 11));
    watch.emit('MODIFIED', pod('a', 12, 'n2'));
    watch.emit('DELETED', pod('b', 13));
    await expect.poll(() => changes).toEqual(['+apps/c', '~apps/a', '-apps/b']);
    const on = (node: string) => cache.byIndex('node', node).map((value) => value.metadata.name);
    expect([on('n1'), on('n2'), on('n3')]).toEqual([['c'], ['a'], []]);
  });

  test.for<[string, (watch: Exchange) => void]>([
    ['a clean close', (watch) => watch.response.end()],
    ['a reset', (watch) => watch.response.destroy()],
    ['an error in the stream', (watch) => watch.emit('ERROR', { code: 500, message: 'etcd is away' })],
  ])('resumes from the last bookmark after %s', async ([, end]) => {
    const { watch, next, clock, changes } = await watching();
    watch.emit('ADDED', pod('c', 11));
    await expect.poll(() => changes).toEqual(['+apps/c']);
    await new Promise((sent) =>
      watch.response.write('{"type":"BOOKMARK","object":{"metadata":{"resourceVersion":"40"}}}\n', sent),
    );
    end(watch);
    await clock.pass(250);
    expect((await next()).query).toMatchObject({ watch: 'true', resourceVersion: '40' });
  });

  test.for<[string, (watch: Exchange) => void]>([
    ['410 as a status', (watch) => watch.refuse(410, 'Expired')],
    ['410 in the stream', (watch) => watch.emit('ERROR', { code: 410, reason: 'Expired', message: 'too old' })],
    ['a line that is not JSON', (watch) => watch.response.write('{"type":"DEL\n')],
    ['a line that is no event', (watch) => watch.response.write('null\n')],
  ])('lists again after %s, and reports just what it missed', async ([, fault]) => {
    const { watch, next, clock, changes } = await watching();
    fault(watch);
    await clock.pass(250);
    page(await next(), 50, [pod('a', 1), pod('c', 45)]);
    expect((await next()).query.resourceVersion).toBe('50');
    expect(changes).toEqual(['-apps/b', '+apps/c']);
  });

  test('drops a connection that stays silent past the end of the watch', async () => {
    const { watch, next, clock, changes } = await watching();
    watch.emit('ADDED', pod('c', 11));
    await expect.poll(() => changes).toEqual(['+apps/c']);
    await clock.pass(Number(watch.query.timeoutSeconds) * 1000 + 15_000);
    expect((await next()).query.resourceVersion).toBe('11');
    await expect.poll(() => watch.response.closed).toBe(true);
  });

  test('backs off while refused, lists again in the end, and loses nothing to a list that fails halfway', async () => {
    const { watch, next, clock, cache, changes } = await watching();
    watch.refuse(500, 'InternalError');
    for (const delayMs of [250, 500]) {
      await clock.pass(delayMs);
      (await next()).refuse(504, 'Timeout', 'Too large resource version');
    }
    await clock.pass(1000);
    page(await next(), 5, [pod('a', 1)], 'more');
    (await next()).response.destroy();
    await clock.pass(2000);
    expect([keysIn(cache), changes]).toEqual([['apps/a', 'apps/b'], []]);
    expect((await next()).query).not.toHaveProperty('continue');
  });

  test('outlives a handler and a transform that throw', async () => {
    const transform = (object: any) => object.spec.nodeName.toUpperCase();
    const { watch, cache, logged } = await watching({ transform });
    cache.onChange((_, previous) => previous.length);
    watch.emit('ADDED', { ...pod('odd', 11), spec: {} });
    watch.emit('ADDED', pod('c', 12, 'n3'));
    await expect.poll(() => cache.list()).toEqual(['N1', 'N1', 'N3']);
    expect(logged.filter(({ level }) => level === 'error')).toHaveLength(4);
  });

  test('keeps several namespaces apart', async () => {
    const { cache, next } = await start({ namespaces: ['one', 'two'] });
    const [one, two] = [await next(), await next()].sort((a, b) => a.path.localeCompare(b.path));
    expect(one!.path).toBe('/api/v1/namespaces/one/pods');
    page(one!, 10, [pod('a', 1, 'n1', 'one')]);
    await next();
    expect(await Promise.race([cache.synced, Promise.resolve('not yet')])).toBe('not yet');
    page(two!, 10, [pod('a', 2, 'n1', 'two')]);
    await cache.synced;
    expect(keysIn(cache)).toEqual(['one/a', 'two/a']);
  });

  test("never goes back behind one's own write, nor revives a deleted object with it", async () => {
    const { cache, watch, changes } = await watching();
    cache.accept(pod('a', 20, 'mine'));
    watch.emit('MODIFIED', pod('a', 15, 'older'));
    watch.emit('DELETED', pod('b', 16));
    await expect.poll(() => changes).toEqual(['~apps/a', '-apps/b']);
    cache.accept(pod('b', 14));
    expect(cache.list().map((value) => value.spec.nodeName)).toEqual(['mine']);
  });

  test('can sync without a namespace that is forbidden, and takes that in once it is allowed', async () => {
    const { cache, next, clock } = await start({ namespaces: ['gone'], skipsForbidden: true });
    (await next()).refuse(403, 'Forbidden');
    expect([await cache.synced, cache.hasListed('gone')]).toEqual([true, false]);
    await expect.poll(() => clock.delays).toEqual([250]);
    clock.advance(250);
    page(await next(), 10, [pod('a', 1, 'n1', 'gone')]);
    await expect.poll(() => [cache.hasListed('gone'), keysIn(cache)]).toEqual([true, ['gone/a']]);
  });

  test('stops during a delay, and says that it never synced', async () => {
    const { cache, next, clock, stop, running } = await start();
    (await next()).refuse(403, 'Forbidden');
    await expect.poll(() => clock.delays).toEqual([250]);
    stop.abort();
    await running;
    expect([await cache.synced, clock.delays]).toEqual([false, []]);
  });
});
