/** The one place that spends refresh tokens. Each works once, so the new pair is stored before anybody can use it. */
import { RefloatError, withMessage } from '../../api/errors.ts';
import { REASONS } from '../../api/reasons.ts';
import type { ControlPlane } from '../../protocol/api-client.ts';
import { sleep } from '../../storage/retry.ts';
import { type Grant, type Tokens, exchange } from './auth.ts';

export interface TokenStore {
  /** For messages. */
  readonly description: string;
  /**
   * Shuts out other refreshers, and proves by writing that a new pair can be stored.
   * @throws RefloatError `RefresherBusy` if another one is at work.
   */
  claim(): Promise<TokenClaim>;
}

export interface TokenClaim {
  /** @throws RefloatError `CredentialMissing` if there is none. */
  refreshToken(): string;
  /** Resolves once the pair is durable. */
  save(tokens: Tokens): Promise<void>;
  /** Never throws: a claim that is not released lapses. */
  release(): Promise<void>;
}

/** With a token that lasts an hour, a failure leaves forty minutes for more tries. */
const REFRESH_AT_FRACTION = 1 / 3;
const INTERVAL_MS = { min: 1000, max: 24 * 3600_000, afterFailure: 60_000 };

export async function refresh(api: ControlPlane, store: TokenStore): Promise<Grant> {
  const claim = await store.claim();
  try {
    const grant = await exchange(api, claim.refreshToken());
    await claim.save(grant).catch((error: unknown) => {
      if (!(error instanceof RefloatError)) throw error;
      throw withMessage(error, `${error.message}; the old token is spent, so run "refloat login" again`);
    });
    return grant;
  } finally {
    await claim.release();
  }
}

export interface Watcher {
  signal: AbortSignal;
  onRefreshed(grant: Grant): void;
  /** For a failure after which it tries again. */
  onFailure(error: RefloatError): void;
  wait?: typeof sleep;
}

/** Refreshes until the signal aborts, which it heeds only between refreshes. Throws a failure that will not pass. */
export async function keepFresh(refreshOnce: () => Promise<Grant>, watcher: Watcher): Promise<void> {
  const { signal, wait = sleep } = watcher;
  while (!signal.aborted) {
    let delayMs = INTERVAL_MS.afterFailure;
    try {
      const grant = await refreshOnce();
      watcher.onRefreshed(grant);
      delayMs = Math.min(INTERVAL_MS.max, Math.max(INTERVAL_MS.min, grant.lifetimeMs * REFRESH_AT_FRACTION));
    } catch (error) {
      if (!(error instanceof RefloatError) || REASONS[error.reason].retry !== 'retry') throw error;
      watcher.onFailure(error);
    }
    await wait(delayMs, signal).catch(() => {});
  }
}
