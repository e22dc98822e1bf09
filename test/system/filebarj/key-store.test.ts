import { execFileSync } from 'node:child_process';
import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { openKeyStore } from '../../../src/sources/filebarj/key-store.ts';
import { fileWith, keyOptionsOf } from '../../support/filebarj-archives.ts';

const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;

/** A store that OpenSSL made, with no alias unless `flags` give one. */
function storeOf(key: ReturnType<typeof createPrivateKey>, password: string, ...flags: string[]) {
  const keyFile = fileWith(key.export({ type: 'pkcs8', format: 'pem' }));
  const store = execFileSync(
    'openssl',
    ['pkcs12', '-export', '-nocerts', '-inkey', keyFile, '-passout', `pass:${password}`, ...flags],
    { stdio: 'pipe' },
  );
  return keyOptionsOf({ keyStoreFile: fileWith(store), keyStorePasswordFile: fileWith(password) });
}

test.each([
  ['AES and no alias', 'secret', []],
  ['3DES, as older JDKs write', 'secret', ['-keypbe', 'PBE-SHA1-3DES', '-macalg', 'sha1', '-name', 'default']],
  ['3DES and a password that is not ASCII', 'pässwörd', ['-keypbe', 'PBE-SHA1-3DES']],
  ['a password that ends in a space', 'secret ', ['-name', 'Ünïcode']],
  ['an empty password', '', []],
])('opens a store with %s', (_, password, flags) => {
  expect(openKeyStore(storeOf(rsa, password, ...flags), 'it').key.equals(rsa)).toBe(true);
});

test('refuses a key that is not RSA', () => {
  const store = storeOf(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey, 'secret');
  expect(() => openKeyStore(store, 'it')).toThrow(/is not an RSA key/);
});
