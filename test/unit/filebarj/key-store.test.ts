import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openKeyStore } from '../../../src/sources/filebarj/key-store.ts';
import { fileWith, fixture, keyOptionsOf, load } from '../../support/filebarj-archives.ts';

const failure = (reason: string, message: RegExp) =>
  expect.objectContaining({ reason, message: expect.stringMatching(message) });
const bitsOf = (options: object) => openKeyStore(keyOptionsOf(options), 'it').key.asymmetricKeyDetails?.modulusLength;

test('picks a key by its alias, in any case', () => {
  const store = fixture('merged-encrypted');
  expect(['first', 'Second-KEY'].map((keyAlias) => bitsOf({ ...store, keyAlias }))).toEqual([2048, 3072]);
  expect(() => bitsOf({ ...store, keyAlias: undefined })).toThrow(failure('KeyAliasNotFound', /no key "default"/));
});

test('reads a password as people save it', () => {
  const store = fixture('unicode-password');
  const password = readFileSync(store.keyStorePasswordFile!, 'utf8');
  for (const saved of [`${password}\n`, `\uFEFF${password}\r\n`, Buffer.from(`\uFEFF${password}\r\n`, 'utf16le')]) {
    expect(bitsOf({ ...store, keyStorePasswordFile: fileWith(saved) })).toBe(4096);
  }
});

test('forgives spaces around a pasted password, and names an empty one', () => {
  const store = fixture('encrypted');
  const pasted = ` ${readFileSync(store.keyStorePasswordFile!, 'utf8')} \n \n`;
  expect(bitsOf({ ...store, keyStorePasswordFile: fileWith(pasted) })).toBe(4096);
  expect(() => bitsOf({ ...store, keyStorePasswordFile: fileWith('\n') })).toThrow(
    failure('WrongPassword', /is empty$/),
  );
});

test('takes a store with a line end after it', () => {
  const store = fixture('encrypted');
  const keyStoreFile = fileWith(Buffer.concat([readFileSync(store.keyStoreFile!), Buffer.from('\n')]));
  expect(bitsOf({ ...store, keyStoreFile })).toBe(4096);
});

test('says what a store is that it cannot read', () => {
  const store = fixture('encrypted');
  const bytes = readFileSync(store.keyStoreFile!);
  const open = (content: string | Uint8Array) => () => bitsOf({ ...store, keyStoreFile: fileWith(content) });
  expect(open(bytes.toString('base64'))).toThrow(failure('CredentialInvalid', /looks like base64/));
  expect(open(Buffer.from('feedfeed00000002', 'hex'))).toThrow(failure('CredentialInvalid', /is a JKS file; convert/));
  for (const content of ['', bytes.subarray(0, 900), Buffer.from('3080'.repeat(100_000), 'hex')]) {
    expect(open(content)).toThrow(failure('CredentialInvalid', /is not a PKCS#12 file/));
  }
});

test('refuses a store that would take hours to open', () => {
  const store = fixture('encrypted');
  const hex = readFileSync(store.keyStoreFile!).toString('hex');
  // The rounds (10,000) and the key length (32) make way for one long number of rounds.
  const keyStoreFile = fileWith(Buffer.from(hex.replace('02022710020120', '02050100000000'), 'hex'));
  expect(() => bitsOf({ ...store, keyStoreFile })).toThrow(failure('LimitExceeded', /rounds/));
});

test('plain archives need no key store, and ignore one', async () => {
  const example = fixture('dir-example');
  expect((await load({ ...example, keyStoreFile: join(example.dir, 'absent.p12') })).files).toHaveLength(2);
});
