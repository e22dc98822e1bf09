import type { KeySupply, ObjectStore, StoreLocation } from './object-store.ts';

/** Opens a store without touching it. Only the code of its kind is loaded, so a folder costs no HTTP client. */
export async function openStore(location: StoreLocation, keySupply?: KeySupply): Promise<ObjectStore> {
  if (location.kind === 'folder') {
    const { FolderStore } = await import('./folder-store.ts');
    return new FolderStore(location.path);
  }
  const { S3Store } = await import('./s3-store.ts');
  return new S3Store(location, undefined, keySupply);
}
