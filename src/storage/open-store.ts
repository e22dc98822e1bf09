/** Opens a store without touching it. Only the code of its kind is loaded, so a folder costs no HTTP client. */
import type { KeySupply, ObjectStore, ReadableStore, StoreLocation } from './object-store.ts';

/** For sources. A kind of storage that is only read from is added here, and needs no method that writes. */
export function openStore(location: StoreLocation, keySupply?: KeySupply): Promise<ReadableStore> {
  return openWritableStore(location, keySupply);
}

/** For the service alone. */
export async function openWritableStore(location: StoreLocation, keySupply?: KeySupply): Promise<ObjectStore> {
  if (location.kind === 'folder') return new (await import('./folder-store.ts')).FolderStore(location.path);
  return new (await import('./s3-store.ts')).S3Store(location, undefined, keySupply);
}
