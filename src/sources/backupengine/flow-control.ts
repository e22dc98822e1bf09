/**
 * How many downloads one thread keeps under way: enough to hide the store's latency behind its own work, within a
 * budget of memory, and fewer while the store asks it to slow down. A thread that never waits asks for no more: they
 * would gain nothing, and each takes a connection and its handshake.
 */

/** For blobs being received. A larger blob is fetched alone. */
export const MAX_BYTES_IN_FLIGHT = 32 * 1024 * 1024;
const MAX_PER_THREAD = 256;
/** For all threads together. iDrive e2, which holds the hosted service's chunks, allows 1,000. */
const MAX_CONNECTIONS = 768;
const START = 16;
/** About what a chunk costs the thread, from request to write. */
const WORK_MS_PER_CHUNK = 0.1;
const WORK_MS_PER_BYTE = 2 / (1024 * 1024);
/** The usual latency is a few times the best, which is the only one that our own queueing does not inflate. */
const LATENCY_SPREAD = 3;
/** Waiting this long for the network, at once or in parts, earns a thread another round of growth. */
const WAIT_MS = 1;

export class FlowControl {
  /** How many downloads should be under way now. */
  limit = START;
  /** Moving averages. */
  typicalBytes = 0;
  typicalFirstByteMs = 0;
  /** The threads that download from the same store. */
  readers = 1;
  #bestFirstByteMs = Infinity;
  #window = START;
  #cutAt = -Infinity;
  #active = 0;
  #activeBytes = 0;
  readonly #waiting: { sizeBytes: number; admit: () => void }[] = [];
  readonly #idleMs: () => number;
  #seenIdleMs = 0;
  /** How many more successes may widen the window. */
  #growth = 0;

  /** @param idleMs how long this thread has waited for events in all. */
  constructor(idleMs = (): number => performance.nodeTiming.idleTime) {
    this.#idleMs = idleMs;
  }

  /** Admits a download of about this size. Gives a promise if the download has to wait. */
  acquire(sizeBytes: number): Promise<void> | undefined {
    if (this.#waiting.length === 0 && this.#tryAcquire(sizeBytes)) return undefined;
    return new Promise((admit) => this.#waiting.push({ sizeBytes, admit }));
  }

  /** Lets an admitted download use more memory, if there is enough. */
  grow(moreBytes: number): boolean {
    // Twice the budget, so that estimates which are a little low cost no second request.
    if (this.#active > 1 && this.#activeBytes + moreBytes > 2 * MAX_BYTES_IN_FLIGHT) return false;
    this.#activeBytes += moreBytes;
    return true;
  }

  release(sizeBytes: number): void {
    this.#active--;
    this.#activeBytes -= sizeBytes;
    while (this.#waiting[0] && this.#tryAcquire(this.#waiting[0].sizeBytes)) this.#waiting.shift()?.admit();
  }

  succeeded(sizeBytes: number, firstByteMs: number): void {
    const weight = this.#bestFirstByteMs === Infinity ? 1 : 1 / 16;
    this.typicalBytes += (sizeBytes - this.typicalBytes) * weight;
    this.typicalFirstByteMs += (firstByteMs - this.typicalFirstByteMs) * weight;
    this.#bestFirstByteMs = Math.min(this.#bestFirstByteMs, firstByteMs);

    const workMs = WORK_MS_PER_CHUNK + this.typicalBytes * WORK_MS_PER_BYTE;
    const floor = Math.max(8, Math.min(32, (1024 * 1024) / this.typicalBytes));
    const wanted = Math.min(
      floor + (LATENCY_SPREAD * this.#bestFirstByteMs) / workMs,
      Math.max(2, MAX_BYTES_IN_FLIGHT / this.typicalBytes),
      MAX_CONNECTIONS / this.readers,
      MAX_PER_THREAD,
    );
    const idleMs = this.#idleMs();
    if (idleMs - this.#seenIdleMs >= WAIT_MS) {
      this.#seenIdleMs = idleMs;
      this.#growth = this.limit;
    }
    const mayGrow = this.#growth-- > 0 || this.#window < floor;
    // As in TCP: double with each round trip until the store first objects, then add one.
    const step = this.#cutAt === -Infinity ? 1 : 1 / this.#window;
    this.#window = Math.min(wanted, this.#window + (mayGrow ? step : 0));
    this.limit = Math.max(1, Math.floor(this.#window));
  }

  /** The store refused a request for load. Requests that were sent before the last cut do not cause another. */
  throttled(sentAt: number): void {
    if (sentAt < this.#cutAt) return;
    this.#cutAt = performance.now();
    this.#window = Math.max(1, this.#window / 2);
    this.limit = Math.floor(this.#window);
  }

  #tryAcquire(sizeBytes: number): boolean {
    const fits = this.#active < this.limit && this.#activeBytes + sizeBytes <= MAX_BYTES_IN_FLIGHT;
    if (!fits && this.#active > 0) return false;
    this.#active++;
    this.#activeBytes += sizeBytes;
    return true;
  }
}
