/** Keeps a token bucket of two seconds' worth for each caller. Buckets are never removed, so callers must be few. */
export class RateLimiter {
  readonly #buckets = new Map<string, { credit: number; atMs: number }>();
  readonly #perSecond: number;
  readonly #now: () => number;

  constructor(perSecond: number, now: () => number) {
    this.#perSecond = perSecond;
    this.#now = now;
  }

  allows(caller: string): boolean {
    const atMs = this.#now();
    const burst = 2 * this.#perSecond;
    const last = this.#buckets.get(caller) ?? { credit: burst, atMs };
    const credit = Math.min(burst, last.credit + (Math.max(0, atMs - last.atMs) / 1000) * this.#perSecond);
    this.#buckets.set(caller, { credit: credit >= 1 ? credit - 1 : credit, atMs });
    return credit >= 1;
  }
}
