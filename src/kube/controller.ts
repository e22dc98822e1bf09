import { once } from 'node:events';
import { backoffMs, type Clock } from './clock.ts';
import { isConflict } from './errors.ts';
import type { Log } from './log.ts';

/** Nothing: done until something changes. A throw is retried with backoff. */
export type ReconcileResult = { requeueAfterMs: number } | undefined;

export type PassOutcome = 'done' | 'requeue' | 'conflict' | 'error';

export interface ControllerOptions {
  name: string;
  reconcile(key: string, signal: AbortSignal): Promise<ReconcileResult | void>;
  log: Log;
  clock: Clock;
  /** Each of them is for a different key. Default 4. */
  passesAtOnce?: number;
  /** For metrics. */
  onPass(outcome: PassOutcome, durationMs: number): void;
}

const FIRST_RETRY_MS = 50;
/** Someone in an outage should not wait long after mending the cause. */
const MAX_RETRY_MS = 30_000;

/**
 * Runs `reconcile` for the keys that are enqueued, first come first served. A key waits at most once however often it
 * is enqueued, and is never in two passes at a time: enqueued during its pass, it gets another afterwards.
 */
export class Controller {
  readonly #options: ControllerOptions;
  readonly #waiting = new Set<string>();
  readonly #passes = new Map<string, Promise<void>>();
  readonly #timers = new Map<string, { dueAt: number; cancel: () => void }>();
  readonly #failures = new Map<string, number>();
  #signal: AbortSignal | undefined;

  constructor(options: ControllerOptions) {
    this.#options = options;
  }

  get queueDepth(): number {
    return this.#waiting.size;
  }

  /** Keys may be enqueued before `run`. */
  enqueue(key: string): void {
    this.#waiting.add(key);
    this.#startPasses();
  }

  /** Resolves once the signal is aborted and the running passes have ended. Never rejects. Call it once. */
  async run(signal: AbortSignal): Promise<void> {
    this.#signal = signal;
    this.#startPasses();
    if (!signal.aborted) await once(signal, 'abort');
    await Promise.all(this.#passes.values());
    for (const { cancel } of this.#timers.values()) cancel();
  }

  #startPasses(): void {
    const signal = this.#signal;
    if (!signal || signal.aborted) return;
    for (const key of this.#waiting) {
      if (this.#passes.size >= (this.#options.passesAtOnce ?? 4)) return;
      if (this.#passes.has(key)) continue;
      this.#waiting.delete(key);
      this.#passes.set(key, this.#runPass(key, signal));
    }
  }

  async #runPass(key: string, signal: AbortSignal): Promise<void> {
    const { clock } = this.#options;
    // The caller may be one of several handlers of a change, and the pass must see the work of them all.
    await Promise.resolve();
    const startedAt = clock.elapsed();
    const outcome = await this.#reconcile(key, signal);
    if (!signal.aborted) this.#options.onPass(outcome, clock.elapsed() - startedAt);
    this.#passes.delete(key);
    this.#startPasses();
  }

  async #reconcile(key: string, signal: AbortSignal): Promise<PassOutcome> {
    const { name, log } = this.#options;
    try {
      const result = await this.#options.reconcile(key, signal);
      this.#failures.delete(key);
      if (!result) return 'done';
      this.#enqueueAfter(key, result.requeueAfterMs);
      return 'requeue';
    } catch (error) {
      const failures = (this.#failures.get(key) ?? 0) + 1;
      this.#failures.set(key, failures);
      this.#enqueueAfter(key, backoffMs(failures, FIRST_RETRY_MS, MAX_RETRY_MS));
      // Acting on a cache that is a moment behind is routine, and the API server's refusal is the safeguard.
      if (isConflict(error)) return 'conflict';
      if (!signal.aborted) log.error({ controller: name, key, err: error }, 'reconcile failed; trying again');
      return 'error';
    }
  }

  /** Of several delays for one key, the earliest holds. */
  #enqueueAfter(key: string, delayMs: number): void {
    const { clock } = this.#options;
    const dueAt = clock.elapsed() + delayMs;
    const timer = this.#timers.get(key);
    if (timer && timer.dueAt <= dueAt) return;
    timer?.cancel();
    const cancel = clock.after(delayMs, () => {
      this.#timers.delete(key);
      this.enqueue(key);
    });
    this.#timers.set(key, { dueAt, cancel });
  }
}
