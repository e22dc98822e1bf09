/** Tokens and API keys, which may be replaced while they are in use. */
import { RefloatError } from '../api/errors.ts';
import { type Secret, textOf } from '../storage/secret.ts';

/**
 * Reads a value for an HTTP header. Surrounding space and quotes, and a leading `Bearer`, are dropped.
 * @throws RefloatError `CredentialMissing` for an absent or empty value, else `CredentialInvalid`.
 */
export function readToken(secret: Secret, what = 'token file'): string {
  const token = textOf(secret, what, 64 * 1024)
    .trim()
    .replace(/^(["'])(.*)\1$/, '$2')
    .replace(/^Bearer +/i, '');
  if (token === '') throw new RefloatError('CredentialMissing', `${what} ${secret.origin} is empty`);
  if (/^[!-~]+$/.test(token)) return token;
  const message = `${what} ${secret.origin} must hold one token: one line of ASCII characters with no spaces`;
  throw new RefloatError('CredentialInvalid', message);
}

/** Gives the token as it is now, or the last one while it is being replaced. */
export function followToken(secret: Secret, what?: string): () => string {
  let last: string | undefined;
  return () => {
    try {
      last = readToken(secret, what);
    } catch (error) {
      if (last === undefined) throw error;
    }
    return last;
  };
}
