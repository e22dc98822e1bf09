/** The one place that spends refresh tokens. Each works once, so the new pair is stored before anybody can use it. */
import { RefloatError, withMessage } from '../../api/errors.ts';
import { REASONS } from '../../api/reasons.ts';
import type { BackupEngineClient } from '../../protocol/api-client.ts';
import { sleep } from '../../storage/retry.ts';
import { type Grant, type Tokens, exchange } from './auth.ts';

export interface TokenStore {
  /** Names the files or the Secret in messages. */
  readonly description: string;
  /**
   * Shuts out other refreshers, and proves by writing that a new pair can be stored.
   * @throws RefloatError `RefresherBusy` if another one is at work.
   */
  lock(): Promise<LockedTokens>;
}

/** A store while this process holds its lock. Disposing of it never throws: a lock that is not released lapses. */
export interface LockedTokens extends AsyncDisposable {
  /** @throws RefloatError `CredentialMissing` if there is none. */
  refreshToken(): string;
  /** Resolves once the pair is durable. */
  save(tokens: Tokens): Promise<void>;
}

/** With a token that lasts an hour, a failure leaves forty minutes for more tries. */
const REFRESH_AT_FRACTION = 1 / 3;
const INTERVAL_MS = { min: 1000, max: 24 * 3600_000, afterFailure: 60_000 };

export async function refresh(api: BackupEngineClient, store: TokenStore): Promise<Grant> {
  await using tokens = await store.lock();
  const grant = await exchange(api, tokens.refreshToken());
  await tokens.save(grant).catch((error: unknown) => {
    if (!(error instanceof RefloatError)) throw error;
    throw withMessage(error, `${error.message}; the old token is spent, so run "refloat login" again`);
  });
  return grant;
}

export interface KeepFreshOptions {
  signal: AbortSignal;
  onRefreshed(grant: Grant): void;
  /** Called for a failure after which another try follows. */
  onFailure(error: RefloatError): void;
  wait?: typeof sleep;
}

/** Refreshes until the signal aborts, which it heeds only between refreshes. It throws a permanent failure. */
export async function keepFresh(refreshOnce: () => Promise<Grant>, options: KeepFreshOptions): Promise<void> {
  const { signal, wait = sleep } = options;
  while (!signal.aborted) {
    let delayMs = INTERVAL_MS.afterFailure;
    try {
      const grant = await refreshOnce();
      options.onRefreshed(grant);
      delayMs = Math.min(INTERVAL_MS.max, Math.max(INTERVAL_MS.min, grant.lifetimeMs * REFRESH_AT_FRACTION));
    } catch (error) {
      if (!(error instanceof RefloatError) || REASONS[error.reason].retry !== 'retry') throw error;
      options.onFailure(error);
    }
    await wait(delayMs, signal).catch(() => {});
  }
}
