/**
 * A local copy of a set of objects, kept current by list and watch. It never gives up: a broken watch resumes from the
 * last version seen, and whatever may have lost an event (410, a line that cannot be read) leads to a new list, whose
 * differences reach the handlers as ordinary changes.
 */
import type { KubeClient, Selection } from './client.ts';
import { backoffMs, type Clock, pause, systemClock } from './clock.ts';
import { KubeError } from './errors.ts';
import type { Log } from './log.ts';
import { keyOf, type KubeObject, type ObjectName, type Resource, type Stored } from './resources.ts';

export interface CacheOptions<T extends KubeObject, V> extends Omit<Selection, 'namespace'> {
  client: KubeClient;
  resource: Resource<T>;
  log: Log;
  /** Absent or empty: the whole cluster. */
  namespaces?: readonly string[] | undefined;
  /**
   * What to keep of an object; undefined keeps nothing, as does a throw (which is logged). Default: all of it.
   * `managedFields` is always dropped first.
   */
  transform?: (object: Stored<T>) => V | undefined;
  /** For each index, the terms under which `byIndex` finds a value. */
  indexes?: Record<string, (value: V) => readonly string[]>;
  /** Whether `synced` passes over one of `namespaces` that may not be listed. Then ask `hasListed` before any decision. */
  skipsForbidden?: boolean;
  clock?: Clock | undefined;
}

/** `current` is undefined after a deletion, and `previous` for a new object. */
type ChangeHandler<V> = (current: V | undefined, previous: V | undefined, key: string) => void;

interface Entry<V> {
  value: V;
  namespace: string | undefined;
  uid: string;
  resourceVersion: string;
}

/** The server ends each watch after one to two times this, so that silence beyond it proves a dead connection. */
const WATCH_SECONDS = 60;
const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 10_000;
/** A watch that lasted this long was healthy, however it ended. */
const HEALTHY_WATCH_MS = 5_000;
/** A server that was rolled back refuses our version with other codes than 410. A new list mends that too. */
const FAILURES_BEFORE_LIST = 3;

export class Cache<T extends KubeObject, V = Stored<T>> {
  readonly #options: CacheOptions<T, V>;
  readonly #clock: Clock;
  readonly #entries = new Map<string, Entry<V>>();
  readonly #indexes = new Map<string, Map<string, Set<string>>>();
  readonly #handlers = new Set<ChangeHandler<V>>();
  readonly #unlisted: Set<string | undefined>;
  readonly #forbidden = new Set<string | undefined>();
  readonly #synced = Promise.withResolvers<boolean>();

  constructor(options: CacheOptions<T, V>) {
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
    const { namespaces, resource, indexes = {} } = options;
    this.#unlisted = new Set(resource.namespaced && namespaces?.length ? namespaces : [undefined]);
    for (const name of Object.keys(indexes)) this.#indexes.set(name, new Map());
  }

  /** Keeps the cache current until the signal is aborted. Never rejects. Call it once. */
  async run(signal: AbortSignal): Promise<void> {
    await Promise.all([...this.#unlisted].map((namespace) => this.#follow(namespace, signal)));
    this.#synced.resolve(false);
  }

  /** True once every namespace has been listed; false if the cache was stopped first. */
  get synced(): Promise<boolean> {
    return this.#synced.promise;
  }

  hasListed(namespace: string): boolean {
    return !this.#unlisted.has(namespace) && !this.#unlisted.has(undefined);
  }

  /** Values are shared: do not change them. */
  get(name: string | ObjectName): V | undefined {
    return this.#entries.get(typeof name === 'string' ? name : keyOf(name))?.value;
  }

  list(): V[] {
    return Array.from(this.#entries.values(), (entry) => entry.value);
  }

  byIndex(index: string, term: string): V[] {
    const terms = this.#indexes.get(index);
    if (!terms) throw new Error(`the cache of ${this.#options.resource.plural} has no index ${index}`);
    return Array.from(terms.get(term) ?? [], (key) => this.get(key) as V);
  }

  /** The handler is first called for everything that is already there. */
  onChange(handler: ChangeHandler<V>): void {
    this.#handlers.add(handler);
    for (const [key, { value }] of this.#entries) this.#guarded(key, () => handler(value, undefined, key));
  }

  /**
   * Takes in the answer to one's own update, so that the next pass does not act on the state before it. Objects that
   * the cache does not hold are ignored, since they may have been deleted meanwhile.
   */
  accept(object: Stored<T>): void {
    if (this.#entries.get(keyOf(object.metadata))?.uid === object.metadata.uid) this.#update(object);
  }

  async #follow(namespace: string | undefined, signal: AbortSignal): Promise<void> {
    const { client, resource, labelSelector, fieldSelector, log } = this.#options;
    const selection = { namespace, labelSelector, fieldSelector, signal };
    let resourceVersion: string | undefined;
    let failures = 0;
    while (!signal.aborted) {
      let watchedFrom = Infinity;
      try {
        resourceVersion ??= await this.#list(selection);
        watchedFrom = this.#clock.elapsed();
        const timeoutSeconds = Math.floor(WATCH_SECONDS * (1 + Math.random()));
        const events = client.watch(resource, { ...selection, resourceVersion, timeoutSeconds });
        for await (const { type, object } of events) {
          if (type === 'DELETED') this.#set(keyOf(object.metadata), undefined);
          else if (type !== 'BOOKMARK') this.#update(object);
          resourceVersion = object.metadata.resourceVersion;
          failures = 0;
        }
      } catch (error) {
        if (signal.aborted) return;
        const { status = 0, reason } = error instanceof KubeError ? error : {};
        const expired = status === 410;
        const refused = status !== 0 && failures + 1 >= FAILURES_BEFORE_LIST;
        if (expired || refused || reason === 'Unparsable') resourceVersion = undefined;
        if (this.#options.skipsForbidden && namespace !== undefined && status === 403) {
          this.#forbidden.add(namespace);
          this.#checkSynced();
        }
        const fields = { resource: resource.plural, namespace, cause: String(error) };
        log[expired ? 'debug' : 'warn'](fields, 'list or watch failed; trying again');
      }
      if (this.#clock.elapsed() - watchedFrom >= HEALTHY_WATCH_MS) failures = 0;
      else await pause(this.#clock, backoffMs(++failures, FIRST_RETRY_MS, MAX_RETRY_MS), signal);
    }
  }

  /** Changes the cache only once the last page is in, so that a failed list deletes nothing. */
  async #list(selection: Selection & { signal: AbortSignal }): Promise<string> {
    const listed = new Map<string, Entry<V> | undefined>();
    const before = new Map(this.#entries);
    let version = '';
    for await (const page of this.#options.client.pages(this.#options.resource, selection)) {
      for (const object of page.items) listed.set(keyOf(object.metadata), this.#entryOf(object));
      version = page.resourceVersion;
    }
    for (const [key, { namespace }] of this.#entries) {
      const inScope = selection.namespace === undefined || namespace === selection.namespace;
      if (inScope && !listed.has(key)) this.#set(key, undefined);
    }
    for (const [key, entry] of listed) {
      const held = this.#entries.get(key);
      // An older version wins, as after a rollback of the server, but not over a write that was made during the list.
      const isOvertaken = held !== before.get(key) && Number(held?.resourceVersion) > Number(entry?.resourceVersion);
      const isKnown = held?.resourceVersion === entry?.resourceVersion || isOvertaken;
      if (held?.uid !== entry?.uid || !isKnown) this.#set(key, entry);
    }
    this.#unlisted.delete(selection.namespace);
    this.#checkSynced();
    return version;
  }

  #checkSynced(): void {
    if (this.#unlisted.isSubsetOf(this.#forbidden)) this.#synced.resolve(true);
  }

  #update(object: Stored<T>): void {
    const key = keyOf(object.metadata);
    const held = this.#entries.get(key);
    // The watch may still be delivering versions from before one that `accept` took in.
    const { uid, resourceVersion } = object.metadata;
    if (held?.uid === uid && Number(resourceVersion) <= Number(held.resourceVersion)) return;
    this.#set(key, this.#entryOf(object));
  }

  #entryOf(object: Stored<T>): Entry<V> | undefined {
    const { managedFields: _, ...metadata } = object.metadata;
    const lean = { ...object, metadata };
    const { transform } = this.#options;
    const value = transform ? this.#guarded(keyOf(metadata), () => transform(lean)) : (lean as V);
    const { namespace, uid, resourceVersion } = metadata;
    return value === undefined ? undefined : { value, namespace, uid, resourceVersion };
  }

  #set(key: string, entry: Entry<V> | undefined): void {
    const previous = this.#entries.get(key);
    if (!previous && !entry) return;
    if (entry) this.#entries.set(key, entry);
    else this.#entries.delete(key);
    for (const [name, index] of this.#indexes) {
      for (const term of this.#terms(name, key, previous)) {
        if (index.get(term)?.delete(key) && index.get(term)?.size === 0) index.delete(term);
      }
      for (const term of this.#terms(name, key, entry))
        index.set(term, (index.get(term) ?? new Set<string>()).add(key));
    }
    for (const handler of this.#handlers) this.#guarded(key, () => handler(entry?.value, previous?.value, key));
  }

  #terms(index: string, key: string, entry: Entry<V> | undefined): readonly string[] {
    return (entry && this.#guarded(key, () => this.#options.indexes?.[index]?.(entry.value))) ?? [];
  }

  /** One odd object must not stop the watch of all the others. */
  #guarded<R>(key: string, action: () => R): R | undefined {
    try {
      return action();
    } catch (error) {
      this.#options.log.error({ resource: this.#options.resource.plural, key, err: error }, 'cannot handle an object');
      return undefined;
    }
  }
}
