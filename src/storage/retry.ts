/** Bounded retries with jittered backoff. */
import { setTimeout as delay } from 'node:timers/promises';
import { RefloatError } from '../api/errors.ts';
import type { Reason } from '../api/reasons.ts';
import { count } from '../api/text.ts';

/** The policy is plain data, so that it can be handed to a thread. */
export interface RetryPolicy {
  /** The first try is included. */
  maxTries: number;
  firstDelayMs: number;
  maxDelayMs: number;
  /** The longest `Retry-After` that is obeyed in full. */
  maxRetryAfterMs: number;
}

/** This waits 14 to 28 s in all, which lets a server restart. A longer outage is left to the next attempt. */
export const DEFAULT_RETRY: RetryPolicy = {
  maxTries: 10,
  firstDelayMs: 100,
  maxDelayMs: 7_500,
  maxRetryAfterMs: 120_000,
};

export interface RetryHints {
  /** The reason to report when the tries are used up. The default is `SourceUnavailable`. */
  reason?: Reason;
  /** A lower limit than the policy's, for an error that another try seldom cures. */
  maxTries?: number;
  retryAfterMs?: number | undefined;
}

/** A failure that may not happen again. The message is for the user, and holds no secret. */
export class TransientError extends Error {
  override readonly name = 'TransientError';
  readonly hints: RetryHints;

  constructor(message: string, hints: RetryHints = {}) {
    super(message);
    this.hints = hints;
  }
}

export interface RetryOptions {
  policy?: RetryPolicy | undefined;
  signal?: AbortSignal | undefined;
  sleep?: ((ms: number, signal?: AbortSignal) => Promise<void>) | undefined;
}

/** Counts the failed tries of one operation, and waits between them. */
export class Backoff {
  readonly #options: RetryOptions;
  /** One item for each failed try, naming its kind of error. */
  readonly #failures: string[] = [];

  constructor(options: RetryOptions = {}) {
    this.#options = options;
  }

  /**
   * Resolves when it is time to try again.
   * @throws the signal's reason; `error` itself unless it is a `TransientError`; `RefloatError` when tries are spent.
   */
  async after(error: unknown): Promise<void> {
    const { policy = DEFAULT_RETRY, signal, sleep: wait = sleep } = this.#options;
    signal?.throwIfAborted();
    if (!(error instanceof TransientError)) throw error;
    const { reason = 'SourceUnavailable', maxTries = Infinity, retryAfterMs = 0 } = error.hints;
    const kind = `${reason} ${maxTries}`;
    const tries = this.#failures.push(kind);
    if (tries >= policy.maxTries || this.#failures.filter((met) => met === kind).length >= maxTries) {
      throw new RefloatError(reason, `${error.message} (tried ${count(tries, 'time')})`);
    }
    const ceilingMs = Math.min(policy.maxDelayMs, policy.firstDelayMs * 2 ** (tries - 1));
    await wait(Math.min(retryAfterMs, policy.maxRetryAfterMs) + (ceilingMs * (1 + Math.random())) / 2, signal);
  }

  /** Starts the count afresh, for an operation that has made progress. */
  reset(): void {
    this.#failures.length = 0;
  }
}

/** Calls `attempt` until it throws no `TransientError`. Throws what `Backoff.after` throws. */
export async function retrying<T>(attempt: () => Promise<T>, options?: RetryOptions): Promise<T> {
  const backoff = new Backoff(options);
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      await backoff.after(error);
    }
  }
}

/** Waits. Unlike Node's own timer, it rejects with the signal's reason when it is aborted. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  await delay(ms, undefined, { signal }).catch(() => signal?.throwIfAborted());
}

/** Reads a `Retry-After` header: seconds, or a date. */
export function parseRetryAfter(header: string | string[] | undefined, nowMs = Date.now()): number | undefined {
  const text = (Array.isArray(header) ? header[0] : header)?.trim();
  if (text === undefined) return undefined;
  const ms = /^\d+(?:\.\d+)?$/.test(text) ? Number(text) * 1000 : Date.parse(text) - nowMs;
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}
