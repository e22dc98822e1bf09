import { hash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { chunkHash, openBlob, sealBlob } from '../../../src/protocol/blob.ts';
import { readKeys } from '../../../src/protocol/keys.ts';
import { readToken } from '../../../src/protocol/token.ts';
import { fileSecret, fixedSecret } from '../../../src/storage/secret.ts';
import { scratchDir } from '../../support/scratch.ts';

const key = hash('sha256', 'one', 'buffer');
const other = hash('sha256', 'two', 'buffer');
const parse = (bytes) => readKeys(fixedSecret(Buffer.from(bytes), '"key"'));

const SAVED_AS = {
  bare: (text) => Buffer.from(text),
  newline: (text) => Buffer.from(`${text}\n`),
  CRLF: (text) => Buffer.from(`${text}\n`.replaceAll('\n', '\r\n')),
  BOM: (text) => Buffer.from(`\uFEFF${text}\r\n`),
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text}\r\n`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}\r\n`, 'utf16le').swap16(),
  'UTF-16LE without BOM': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE without BOM': (text) => Buffer.from(text, 'utf16le').swap16(),
};

describe.each(Object.entries(SAVED_AS))('a file saved as %s', (_, save) => {
  test('gives its key, in any encoding', () => {
    const hex = key.toString('hex');
    const wrapped = `${hex.slice(0, 60)}\n${hex.slice(60)}`;
    for (const text of [hex, `0x${hex.toUpperCase()}`, wrapped, key.toString('base64'), key.toString('base64url')]) {
      expect(parse(save(text))).toEqual([key]);
    }
  });

  test('gives several keys in order', () => {
    const text = `# new\n${key.toString('hex')}\n\n "${other.toString('base64')}" # old\n${key.toString('base64')}`;
    expect(parse(save(text))).toEqual([key, other]);
  });

  test.each(['hunter2', 'correct horse battery staple', 'a passphrase of thirty-two chars', 'пароль от бэкапа!'])(
    'says that %s is a passphrase',
    (text) => expect(() => parse(save(text))).toThrow(/^key file "key" seems to hold a passphrase/),
  );

  test('gives its token', () => {
    const path = join(scratchDir(), 'token');
    writeFileSync(path, save(' Bearer abc.DEF-1 '));
    expect(readToken(fileSecret(path))).toBe('abc.DEF-1');
  });
});

test('any 32 raw bytes are a key, with or without a line end or BOM', () => {
  const keys = Array.from({ length: 2000 }, (_, seed) => hash('sha256', `${seed}`, 'buffer'));
  keys.push(Buffer.alloc(32), Buffer.alloc(32, 7), Buffer.alloc(32, 'a'), Buffer.from([...Array(32).keys()]));
  const misread = keys.filter((raw) =>
    [
      ['', ''],
      ['', '\n'],
      ['\uFEFF', '\r\n'],
    ].some(([before, after]) => {
      return !parse(Buffer.concat([Buffer.from(before), raw, Buffer.from(after)]))[0].equals(raw);
    }),
  );
  expect(misread).toEqual([]);
});

test('raw keys may follow each other, or take a line each', () => {
  expect(parse([...key, ...other])).toEqual([key, other]);
  expect(parse([...key, 10, ...other, 10])).toEqual([key, other]);
});

test.each([
  [key.toString('hex').slice(1), 'holds 63 hex digits'],
  [key.subarray(0, 16).toString('base64'), 'holds base64 of 16 bytes'],
  [btoa(key.toString('hex')), 'once too often'],
  [`${key.toString('hex')}\nnot a key`, 'at line 2 seems to hold a passphrase'],
  [key.subarray(1), 'holds 31 bytes that are not text'],
  ['# nothing\n', 'holds no key'],
  [Array.from({ length: 65 }, (_, seed) => hash('sha256', `${seed}`)).join('\n'), 'more than 64 keys'],
])('says what is wrong with a file that holds no key (%#)', (bytes, message) => {
  expect(() => parse(bytes)).toThrow(message);
});

test('names a file that is absent, empty, a folder, endless or not one token', () => {
  const dir = scratchDir();
  const failure = (reason, text) => expect.objectContaining({ reason, message: expect.stringContaining(text) });
  writeFileSync(join(dir, 'empty'), '\n');
  writeFileSync(join(dir, 'two'), 'abc\ndef\n');
  writeFileSync(join(dir, 'latin1'), Buffer.from('caf\xe9', 'latin1'));
  expect(() => readKeys(fileSecret(join(dir, 'absent')))).toThrow(
    failure('CredentialMissing', `"${dir}/absent" does not exist`),
  );
  expect(() => readToken(fileSecret(join(dir, 'empty')))).toThrow(failure('CredentialMissing', 'is empty'));
  expect(() => readKeys(fileSecret(dir))).toThrow(failure('CredentialInvalid', 'is a folder'));
  expect(() => readKeys(fileSecret('/dev/zero'))).toThrow(failure('CredentialInvalid', 'is over 64.0 KiB'));
  expect(() => readToken(fileSecret(join(dir, 'two')))).toThrow(failure('CredentialInvalid', 'must hold one token'));
  expect(() => readToken(fileSecret(join(dir, 'latin1')))).toThrow(failure('CredentialInvalid', 'save it as UTF-8'));
});

test('the blob format matches its frozen vector', () => {
  const vectorKey = Buffer.from([...Array(32).keys()]);
  const plain = Buffer.from('hello, volume\n');
  const blob = Buffer.from(
    'a0a1a2a3a4a5a6a7a8a9aaab8e7d10412ae722c90d09f2be6270eb4e585136a2cd2fc4d1a8c42e7eb0c4',
    'hex',
  );
  expect(chunkHash(plain)).toBe('sha256:19d7973f1cc42fe7c0822085a5994646aaf2b4f48526499eace63f08ec8a99ee');
  expect(sealBlob(vectorKey, plain, blob.subarray(0, 12))).toEqual(blob);
  expect(openBlob(vectorKey, blob)).toEqual(plain);
  expect(openBlob(key, blob)).toBeUndefined();
  expect(openBlob(vectorKey, blob.subarray(0, 27))).toBeUndefined();
});
