import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ROUTES } from '../../../src/protocol/wire.ts';
import { requireKeyFolder } from '../../../src/storage/s3-keys.ts';
import { backupBed } from '../../support/backup-bed.ts';
import { startS3 } from '../../support/s3.ts';
import { scratchDir } from '../../support/scratch.ts';

test('the service takes up new keys from its files, for its own requests and for the URLs that it signs', async () => {
  const s3 = await startS3();
  onTestFinished(() => s3.stop());
  const { location } = s3.bucket();
  const folder = scratchDir();
  const put = (name: string, value: string) => writeFileSync(join(folder, name), value);
  put('AWS_ACCESS_KEY_ID', s3.credentials.accessKeyId);
  put('AWS_SECRET_ACCESS_KEY', s3.credentials.secretAccessKey);
  const storage = { ...location, credentials: { accessKeyId: 'withdrawn', secretAccessKey: 'withdrawn' } };
  const bed = await backupBed({ file: 'content' }, { storage, readKeys: () => requireKeyFolder(folder) });
  // Half a pair, as in the middle of a rotation, leaves the last whole one in use.
  bed.meddle = ({ url }) => url === ROUTES.backupComplete && put('AWS_SECRET_ACCESS_KEY', '');
  await bed.backUp();
  expect(await bed.storedText()).toEqual({ file: 'content' });
});
