/** Tokens and API keys in files that may be replaced while they are in use. */
import { statSync } from 'node:fs';
import { RefloatError } from '../api/errors.ts';
import { quote } from '../api/text.ts';
import { readTextFile } from '../storage/text-file.ts';

/**
 * Reads a value for an HTTP header. Surrounding space and quotes, and a leading `Bearer`, are dropped.
 * @throws RefloatError `CredentialMissing` for an absent or empty file, else `CredentialInvalid`.
 */
export function readToken(path: string, what = 'token file'): string {
  const token = readTextFile(path, what, { maxBytes: 64 * 1024 })
    .trim()
    .replace(/^(["'])(.*)\1$/, '$2')
    .replace(/^Bearer +/i, '');
  if (token === '') throw new RefloatError('CredentialMissing', `${what} ${quote(path)} is empty`);
  if (/^[!-~]+$/.test(token)) return token;
  const message = `${what} ${quote(path)} must hold one token: one line of ASCII characters with no spaces`;
  throw new RefloatError('CredentialInvalid', message);
}

/** Gives the file's token as it is now. While the file is being replaced, or if it is a pipe, it gives the last one. */
export function followToken(path: string, what?: string): () => string {
  let last: string | undefined;
  return () => {
    try {
      if (last === undefined || statSync(path).isFile()) last = readToken(path, what);
    } catch (error) {
      if (last === undefined) throw error;
    }
    return last;
  };
}
