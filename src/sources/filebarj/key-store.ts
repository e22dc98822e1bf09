import { type KeyObject, createPrivateKey } from 'node:crypto';
import { RefloatError, absentCredential, withMessage } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { type Secret, textOf } from '../../storage/secret.ts';
import { type StoredKey, listKeys } from './pkcs12.ts';

/** Java uses 10,000. This many take a few seconds. */
const MAX_PASSWORD_ROUNDS = 5_000_000;
const DEFAULT_ALIAS = 'default';
const JAVA_ONLY_FORMATS = new Map([
  ['feedfeed', 'JKS'],
  ['cececece', 'JCEKS'],
]);

export interface KeyOptions {
  /** PKCS#12. It is read only if the archives are encrypted. */
  keyStore?: Secret;
  keyStorePassword?: Secret;
  /** In any case. Absent: `default`, or else the store's only key. */
  keyAlias?: string;
}

export interface PrivateKey {
  key: KeyObject;
  /** For messages. */
  description: string;
}

/** @param neededBy Names the encrypted file, for when there is no key store. */
export function openKeyStore({ keyStore, keyStorePassword, keyAlias }: KeyOptions, neededBy: string): PrivateKey {
  if (!keyStore) throw absentCredential('keyStore', `${neededBy} is encrypted, but no key store was given`);
  const store = `key store ${keyStore.origin}`;
  const stored = choose(readKeys(keyStore, store), keyAlias, store);
  const description = `key ${quote(stored.alias)} of ${store}`;
  if (stored.rounds > MAX_PASSWORD_ROUNDS) {
    throw new RefloatError('LimitExceeded', `${description} asks for over ${MAX_PASSWORD_ROUNDS} rounds of hashing`);
  }

  const passphrase = keyStorePassword ? textOf(keyStorePassword, 'key store password') : '';
  // A password may begin or end with a space, but one that was pasted has often gained some.
  const key =
    decrypt(stored, passphrase) ?? (passphrase === passphrase.trim() ? undefined : decrypt(stored, passphrase.trim()));
  if (!key) {
    if (!keyStorePassword) throw absentCredential('keyStorePassword', `${store} needs a password, but none was given`);
    const hint = passphrase === '' ? ': it is empty' : '';
    throw new RefloatError('WrongPassword', `the password in ${keyStorePassword.origin} does not open ${store}${hint}`);
  }
  if (key.asymmetricKeyType !== 'rsa') throw new RefloatError('CredentialInvalid', `${description} is not an RSA key`);
  return { key, description };
}

function decrypt({ pkcs8 }: StoredKey, passphrase: string): KeyObject | undefined {
  try {
    return createPrivateKey({ key: pkcs8, format: 'der', type: 'pkcs8', passphrase });
  } catch {
    return undefined;
  }
}

function readKeys(keyStore: Secret, store: string): StoredKey[] {
  let bytes: Buffer;
  try {
    bytes = keyStore.read('key store');
  } catch (error) {
    if (!(error instanceof RefloatError)) throw error;
    throw withMessage(error, `the archives are encrypted, but ${error.message}`);
  }
  const format = JAVA_ONLY_FORMATS.get(bytes.toString('hex', 0, 4));
  if (format) {
    const message = `${store} is a ${format} file; convert it with keytool -importkeystore -deststoretype PKCS12`;
    throw new RefloatError('CredentialInvalid', message);
  }
  let keys: StoredKey[];
  try {
    keys = listKeys(bytes);
  } catch {
    const hint = bytes.toString('latin1', 0, 2) === 'MI' ? '; it looks like base64, so decode it once' : '';
    throw new RefloatError('CredentialInvalid', `${store} is not a PKCS#12 file, or is damaged${hint}`);
  }
  if (keys.length === 0) throw new RefloatError('CredentialInvalid', `${store} holds no private key`);
  return keys;
}

function choose(keys: StoredKey[], alias: string | undefined, store: string): StoredKey {
  const wanted = alias ?? DEFAULT_ALIAS;
  const found = keys.find((key) => key.alias.toLowerCase() === wanted.toLowerCase());
  if (found) return found;
  if (alias === undefined && keys.length === 1 && keys[0]) return keys[0];
  const present = keys.slice(0, 20).map((key) => quote(key.alias, 60));
  throw new RefloatError('KeyAliasNotFound', `${store} has no key ${quote(wanted)}; it has ${present.join(', ')}`);
}
