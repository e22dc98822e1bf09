/** Finds out which chunks of a manifest the store holds. */
import { BLOB_OVERHEAD_BYTES } from '../protocol/blob.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { inOrder } from './in-order.ts';
import { chunkKey } from './layout.ts';
import type { ManifestChunks } from './manifests.ts';

const FOLDERS_AT_ONCE = 8;

export interface LackingChunk {
  position: number;
  /** This is set if an object exists, but has a length that this chunk's blob cannot have. */
  foundBytes?: number;
}

/** Returns the exact length of a chunk's blob, if the backup states plain sizes. */
export function blobBytes({ index, plainSizes }: ManifestChunks, position: number): number | undefined {
  return plainSizes ? index.sizeAt(position) + BLOB_OVERHEAD_BYTES : undefined;
}

/** Yields the chunks that are not stored. Each batch covers one folder, which a bucket can answer by listing it. */
export function lackingChunks(store: ObjectStore, chunks: ManifestChunks): AsyncIterable<LackingChunk[]> {
  return inOrder(chunks.index.groups(), FOLDERS_AT_ONCE, async ({ start, end }) => {
    const names = Array.from({ length: end - start }, (_, i) => chunks.index.hexAt(start + i));
    const first = chunks.index.hexAt(start);
    const folder = chunkKey(chunks.folder, first).slice(0, -first.length);
    const sizes = await store.sizesOf(folder, names);
    const lacking: LackingChunk[] = [];
    for (const [i, foundBytes] of sizes.entries()) {
      const position = start + i;
      if (foundBytes === undefined) lacking.push({ position });
      else if (foundBytes < BLOB_OVERHEAD_BYTES || foundBytes !== (blobBytes(chunks, position) ?? foundBytes)) {
        // If a cut-off upload stayed, every later upload of this chunk would fail with 412.
        const gone = await store.removeIfCutOff?.(folder + names[i]);
        lacking.push(gone ? { position } : { position, foundBytes });
      }
    }
    return lacking;
  });
}
