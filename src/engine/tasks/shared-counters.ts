import { setTimeout as sleep } from 'node:timers/promises';

const [STAGED, ACTIVITY, PIECES_COMPARED, PAID_UNTIL] = [0, 1, 2, 3];
/** Unused bandwidth is saved up for no longer than this. */
const BURST_NS = 100_000_000n;

/** Counters that all threads share. */
export class SharedCounters {
  readonly memory: SharedArrayBuffer;
  readonly #cells: BigInt64Array;

  constructor(memory = new SharedArrayBuffer(4 * BigInt64Array.BYTES_PER_ELEMENT)) {
    this.memory = memory;
    this.#cells = new BigInt64Array(memory);
  }

  get stagedBytes(): number {
    return Number(Atomics.load(this.#cells, STAGED));
  }

  /** How many were downloaded to be compared with a file. */
  get piecesCompared(): number {
    return Number(Atomics.load(this.#cells, PIECES_COMPARED));
  }

  /** Changes whenever any thread gets anywhere, and all the time while one waits for the bandwidth limit. */
  get activity(): bigint {
    const [now, paidUntil] = [process.hrtime.bigint(), Atomics.load(this.#cells, PAID_UNTIL)];
    return this.#cells.reduce((total, cell) => total + cell, now < paidUntil ? now : 0n);
  }

  addStaged(bytes: number): void {
    Atomics.add(this.#cells, STAGED, BigInt(bytes));
  }

  addPieceCompared(): void {
    Atomics.add(this.#cells, PIECES_COMPARED, 1n);
  }

  markActive(): void {
    Atomics.add(this.#cells, ACTIVITY, 1n);
  }

  /** Books bytes against the limit. Gives a promise if the caller is ahead of it. */
  throttle(bytes: number, bytesPerSecond: number, signal: AbortSignal): Promise<void> | undefined {
    const now = process.hrtime.bigint();
    const cost = BigInt(Math.ceil((bytes / bytesPerSecond) * 1e9));
    for (;;) {
      const before = Atomics.load(this.#cells, PAID_UNTIL);
      const earliest = before === 0n ? now : now - BURST_NS;
      const until = (before > earliest ? before : earliest) + cost;
      if (Atomics.compareExchange(this.#cells, PAID_UNTIL, before, until) !== before) continue;
      const waitMs = Number(until - now) / 1e6;
      return waitMs < 1 ? undefined : sleep(waitMs, undefined, { signal }).catch(() => {});
    }
  }
}
