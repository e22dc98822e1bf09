/** Finds out which chunks of a manifest the store holds. */
import { BLOB_OVERHEAD_BYTES } from '../protocol/blob.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { inOrder } from './in-order.ts';
import { chunkKey } from './layout.ts';
import type { ManifestChunks } from './manifests.ts';

const FOLDERS_AT_ONCE = 8;

export interface LackingChunk {
  position: number;
  /** Set if an object is there, but with a length that this chunk's blob cannot have. */
  foundBytes?: number;
}

/** The exact length of a chunk's blob, where the backup's sizes tell it. */
export function blobBytes({ index, plainSizes }: ManifestChunks, position: number): number | undefined {
  return plainSizes ? index.sizeAt(position) + BLOB_OVERHEAD_BYTES : undefined;
}

/** The chunks that are not stored, in batches. Asks a folder of chunks at a time, which a bucket answers by listing. */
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
        // Left in place, it would make every later upload of this chunk fail with 412.
        const gone = await store.removeIfCutOff?.(folder + names[i]);
        lacking.push(gone ? { position } : { position, foundBytes });
      }
    }
    return lacking;
  });
}
