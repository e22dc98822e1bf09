/** This is an LRU cache with a budget in bytes. The newest value stays even if it alone exceeds the budget. */
export class Cache<T> {
  /** The map is ordered by last use. */
  readonly #values = new Map<string, { value: T; sizeBytes: number }>();
  readonly #loading = new Map<string, Promise<T>>();
  readonly #budgetBytes: number;
  readonly #sizeOf: (value: T) => number;
  #usedBytes = 0;

  constructor(budgetBytes: number, sizeOf: (value: T) => number) {
    this.#budgetBytes = budgetBytes;
    this.#sizeOf = sizeOf;
  }

  /** Concurrent callers share one load. A failed load is not cached. */
  async get(key: string, load: () => Promise<T>): Promise<T> {
    const known = this.#values.get(key);
    if (known) return this.set(key, known.value);
    let loading = this.#loading.get(key);
    if (!loading) {
      loading = load()
        .then((value) => this.set(key, value))
        .finally(() => this.#loading.delete(key));
      this.#loading.set(key, loading);
    }
    return loading;
  }

  set(key: string, value: T): T {
    this.#delete(key);
    // The kibibyte stands for the objects around a value, so that empty values are bounded too.
    const sizeBytes = this.#sizeOf(value) + 2 * key.length + 1024;
    this.evictFor(sizeBytes);
    this.#values.set(key, { value, sizeBytes });
    this.#usedBytes += sizeBytes;
    return value;
  }

  /** Evicts values until `sizeBytes` more would fit, and returns the number of bytes freed. */
  evictFor(sizeBytes: number): number {
    const usedBefore = this.#usedBytes;
    for (const oldest of this.#values.keys()) {
      if (this.#usedBytes + sizeBytes <= this.#budgetBytes) break;
      this.#delete(oldest);
    }
    return usedBefore - this.#usedBytes;
  }

  #delete(key: string): void {
    this.#usedBytes -= this.#values.get(key)?.sizeBytes ?? 0;
    this.#values.delete(key);
  }
}
