import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { openWritableStore } from '../../../src/storage/open-store.ts';
import type { S3Location } from '../../../src/storage/store-location.ts';
import { objectStoreContract } from '../../support/contracts/object-store.ts';
import { type S3Server, startS3 } from '../../support/s3.ts';

let s3: S3Server;
beforeAll(async () => {
  s3 = await startS3({ tls: true });
});
afterAll(() => s3.stop());

objectStoreContract(() => s3.bucket('a prefix/ü+/'));

test.for<[string, Partial<S3Location>, string, RegExp]>([
  ['an absent bucket', { bucket: 'absent' }, 'StorageRefused', /NoSuchBucket/],
  [
    'a wrong secret',
    { credentials: { accessKeyId: 'test-access-key', secretAccessKey: 'x' } },
    'Unauthorized',
    /SignatureDoesNotMatch/,
  ],
  ['no credentials', { credentials: undefined }, 'Unauthorized', /no S3 credentials were given/],
  ['a wrong region', { region: 'eu-9' }, 'StorageRefused', /region/],
  ['an unknown CA', { caBundle: undefined }, 'CertificateUntrusted', /certificate/],
])('names %s as the cause', async ([, fault, reason, message]) => {
  const store = await openWritableStore({ ...s3.bucket().location, ...fault });
  onTestFinished(() => store.close());
  await expect(Array.fromAsync(store.list(''))).rejects.toMatchObject({
    reason,
    message: expect.stringMatching(message),
  });
});
