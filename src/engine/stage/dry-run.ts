/** The downloads of a dry run, which verify and write nothing. */
import type { Backup } from '../tree/load.ts';
import { packPieces } from '../tree/pieces.ts';
import type { Leaf } from '../tree/tree.ts';
import { segmentsOf } from './segments.ts';
import { isDownloaded } from './stager.ts';
import type { Work } from '../tasks/task.ts';

const done = (): void => {};

export function* checkEverything(backup: Backup): Generator<Work> {
  for (const leaf of backup.tree.leaves()) {
    if (!isDownloaded(leaf)) continue;
    const label = backup.placement.origin(leaf);
    for (const segment of segmentsOf(leaf))
      yield { task: { kind: 'stage', label, sizeBytes: leaf.sizeBytes, ...segment }, done };
  }
}

/** One piece of the smallest file, which proves the key and the way to storage. */
export function* checkOnePiece(backup: Backup): Generator<Work> {
  let smallest: Leaf | undefined;
  for (const leaf of backup.tree.leaves())
    if (leaf.sizeBytes > 0 && leaf.sizeBytes < (smallest?.sizeBytes ?? Infinity)) smallest = leaf;
  if (!smallest) return;
  const pieces = packPieces(smallest.pieces.slice(0, 1));
  yield { task: { kind: 'probe', label: backup.placement.origin(smallest), pieces, lengthBytes: 0 }, done };
}
