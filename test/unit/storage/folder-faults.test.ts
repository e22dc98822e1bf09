/** The faults of volumes that a test cannot mount, as `link` reports them. */
import fs from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FolderStore } from '../../../src/storage/folder-store.ts';
import { scratchDir } from '../../support/scratch.ts';

test.for([
  ['EPERM', 'StorageRefused', 'has no hard links'],
  ['ENOTSUP', 'StorageRefused', 'has no hard links'],
  ['ENOSYS', 'StorageRefused', 'has no hard links'],
  ['EXDEV', 'StorageRefused', 'no mount inside it'],
  ['EROFS', 'StorageRefused', 'read-only'],
  ['ENOSPC', 'StorageRefused', 'out of space'],
  ['EACCES', 'StorageRefused', 'owner and permissions'],
  ['EIO', 'SourceUnavailable', 'EIO'],
] as const)('%s is %s, and the message says "%s"', async ([code, reason, words]) => {
  const link = vi.spyOn(fs, 'link').mockRejectedValue(Object.assign(new Error(code), { code, syscall: 'link' }));
  syncBuiltinESMExports();
  onTestFinished(() => (link.mockRestore(), syncBuiltinESMExports()));
  await expect(new FolderStore(scratchDir()).create('a', Buffer.from('a'))).rejects.toMatchObject({
    reason,
    message: expect.stringContaining(words),
  });
});
