/** Bounds a thread's downloads. At 20 ms a request, speed needs about 16 chunks of 1 MiB under way, or 256 small ones. */
import type { EventLoopYielder } from '../../system/event-loop-yielder.ts';

const MAX_BYTES = 16 * 1024 * 1024;
/** A larger piece streams to disk, or else its reader limits how many it holds. */
const MAX_WEIGHT = 4 * 1024 * 1024;

/** Wants slots for one read after another. It waits as one small object, since a thousand files may be waiting. */
export interface PendingReads {
  /** The size of its next read; undefined once it wants no more. */
  readonly nextBytes: number | undefined;
  /** Starts that read, which holds a slot until `give`. Must not throw. */
  start(): void;
}

/** Admits reads in order of arrival, by count and by bytes. */
export class ReadLimiter {
  readonly #limit: () => number;
  readonly #yielder: EventLoopYielder;
  readonly #waiting: PendingReads[] = [];
  #count = 0;
  #bytes = 0;
  #willAdmit = false;

  constructor(limit: () => number, yielder: EventLoopYielder) {
    this.#limit = limit;
    this.#yielder = yielder;
  }

  queue(reads: PendingReads): void {
    this.#waiting.push(reads);
    this.#admitSoon();
  }

  /** For a single read. @returns the function that gives its slot back. */
  take(bytes: number): Promise<() => void> {
    return new Promise((admit) => {
      const reads = {
        nextBytes: bytes as number | undefined,
        start: (): void => {
          reads.nextBytes = undefined;
          admit(() => this.give(bytes));
        },
      };
      this.queue(reads);
    });
  }

  give(bytes: number): void {
    this.#count--;
    this.#bytes -= Math.min(bytes, MAX_WEIGHT);
    this.#admitSoon();
  }

  /** Reads that end together are replaced together. */
  #admitSoon(): void {
    if (this.#willAdmit) return;
    this.#willAdmit = true;
    // A reader that never waits, such as one over a folder, would otherwise starve the event loop.
    const turn = this.#yielder.due ? this.#yielder.yield() : Promise.resolve();
    turn.then(this.#admit, this.#admit);
  }

  readonly #admit = (): void => {
    this.#willAdmit = false;
    for (let first = this.#waiting[0]; first; first = this.#waiting[0]) {
      const bytes = first.nextBytes;
      if (bytes === undefined) this.#waiting.shift();
      else if (this.#tryTake(Math.min(bytes, MAX_WEIGHT))) first.start();
      else return;
    }
  };

  #tryTake(weight: number): boolean {
    if (this.#count > 0 && (this.#count >= this.#limit() || this.#bytes + weight > MAX_BYTES)) return false;
    this.#count++;
    this.#bytes += weight;
    return true;
  }
}

/** Lets one holder at a time go on, in order of arrival. */
export class Mutex {
  #last: Promise<void> = Promise.resolve();

  /** @returns the function that passes the turn on. */
  async take(): Promise<() => void> {
    const before = this.#last;
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#last = promise;
    await before;
    return resolve;
  }
}
