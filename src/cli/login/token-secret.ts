/**
 * A pair of tokens in one Secret. A refresher locks it by writing an annotation, on the condition that nobody has
 * written since it read. That shuts out a second refresher and proves the right to write, before the token is spent.
 */
import { RefloatError, messageOf } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { type KubeClient, KubeError, type KubeObject, isConflict, resource } from '../../kube/index.ts';
import { DEFAULT_RETRY, TransientError, type RetryPolicy, retrying } from '../../storage/retry.ts';
import { decodeText } from '../../storage/text-file.ts';
import type { Tokens } from './auth.ts';
import type { LockedTokens, TokenStore } from './refresher.ts';

interface Secret extends KubeObject {
  immutable?: boolean;
  data?: Record<string, string>;
}

const SECRETS = resource<Secret>('v1', 'Secret', 'secrets');
const LOCKED_AT = 'refloat.dev/refreshing-since';
/** The lock outlasts the retries of a refresh, and lapses before the next run of a CronJob. */
const LOCK_LIFETIME_MS = 15 * 60_000;
/** The new pair exists only in memory, so storing it outwaits a restart of the API server: 3 to 7 minutes. */
const SAVE_RETRY: RetryPolicy = { ...DEFAULT_RETRY, maxTries: 60 };

export function secretData({ accessToken, refreshToken }: Tokens): Record<string, string> {
  return { accessToken: btoa(accessToken), refreshToken: btoa(refreshToken) };
}

export function tokenSecret(client: KubeClient, name: string, namespace = client.namespace): TokenStore {
  const where = { name, namespace };
  const description = `Secret ${quote(`${namespace}/${name}`)}`;
  const busy = (): RefloatError => new RefloatError('RefresherBusy', `another process is renewing ${description}`);
  const request = <T>(verb: string, call: () => Promise<T>, policy = DEFAULT_RETRY): Promise<T> =>
    retrying(
      () =>
        call().catch((error: unknown) => {
          throw isConflict(error) ? busy() : translateError(`cannot ${verb} ${description}`, error);
        }),
      { policy },
    );

  return {
    description,
    async lock(): Promise<LockedTokens> {
      const secret = await request('read', () => client.get(SECRETS, where));
      if (!secret) throw new RefloatError('CredentialMissing', `${description} does not exist`);
      const refreshToken = decodeText(Buffer.from(secret.data?.refreshToken ?? '', 'base64'))?.trim();
      if (!refreshToken) throw new RefloatError('CredentialMissing', `${description} has no key "refreshToken"`);
      // The annotations of an immutable Secret can still be written, so taking the lock would not show this.
      if (secret.immutable) throw new RefloatError('InvalidRequest', `${description} is immutable`);
      const lockedAtMs = Date.parse(secret.metadata.annotations?.[LOCKED_AT] ?? '');
      if (Math.abs(Date.now() - lockedAtMs) < LOCK_LIFETIME_MS) throw busy();

      const { resourceVersion } = secret.metadata;
      const locked = { metadata: { resourceVersion, annotations: { [LOCKED_AT]: new Date().toISOString() } } };
      await request('write', () => client.patch(SECRETS, where, locked));
      const released = { metadata: { annotations: { [LOCKED_AT]: null } } };
      let saved = false;
      return {
        refreshToken: () => refreshToken,
        async save(tokens) {
          await request(
            'write',
            () => client.patch(SECRETS, where, { ...released, data: secretData(tokens) }),
            SAVE_RETRY,
          );
          saved = true;
        },
        async [Symbol.asyncDispose]() {
          if (!saved) await client.patch(SECRETS, where, released).catch(() => {});
        },
      };
    },
  };
}

function translateError(what: string, error: unknown): Error {
  const message = `${what}: ${messageOf(error)}`;
  const status = error instanceof KubeError ? error.status : 0;
  if (status === 0 || status === 429 || status >= 500) return new TransientError(message);
  return new RefloatError(status === 401 || status === 403 ? 'Unauthorized' : 'ServiceRefused', message);
}
