/** Cuts a plan into the batches that are staged and committed together: one, or with `PerFile` as many as room needs. */
import type { RestoreOptions } from '../../api/run.ts';
import type { Folder, Leaf, Tree } from '../tree/tree.ts';
import type { Amount, FileSystem } from './space.ts';

/** Large enough that the flushes between batches cost little. */
const MAX_BATCH: Amount = { bytes: 256 * 1024 * 1024, inodes: 4096 };

export class CommitBatch {
  readonly #tree: Tree;
  readonly #start: number;
  readonly #end: number;
  /** The last batch also makes the empty folders, mends, deletes, and gives folders their metadata. */
  readonly final: boolean;
  /** The folders that lead to what is written; each comes after its parent. */
  readonly folders: Folder[];

  constructor(tree: Tree, start: number, end: number) {
    this.#tree = tree;
    this.#start = start;
    this.#end = end;
    this.final = end === tree.leafCount;
    const folders = new Set<Folder>();
    const add = (folder: Folder | undefined): void => {
      for (; folder && !folders.has(folder); folder = folder.parent) folders.add(folder);
    };
    for (const leaf of this.leaves()) add(leaf.folder);
    if (this.final) for (const folder of tree.folders) if (isNew(folder)) add(folder);
    this.folders = [...folders].sort((a, b) => a.id - b.id);
  }

  has(leaf: Leaf): boolean {
    return leaf.isWritten && leaf.index >= this.#start && leaf.index < this.#end;
  }

  /** The files and symlinks to write; all, or those between two indexes. */
  *leaves(start = this.#start, end = this.#end): Generator<Leaf> {
    for (let index = start; index < end; index++) {
      const leaf = this.#tree.leaf(index);
      if (leaf.isWritten) yield leaf;
    }
  }
}

export function isNew({ plan }: Folder): boolean {
  return plan.state === 'new' || plan.state === 'replacing';
}

/** Each batch is cut once the one before it is committed, from the room that is free then. */
export function* batchesOf(
  tree: Tree,
  fileSystems: Map<Folder, FileSystem>,
  commit: RestoreOptions['commit'],
): Generator<CommitBatch> {
  let start = 0;
  if (commit === 'PerFile') {
    const left = new Map<FileSystem, Amount>();
    for (const leaf of tree.leaves()) {
      if (!leaf.isWritten) continue;
      const fileSystem = fileSystems.get(leaf.folder.plan.host!)!;
      const bytes = fileSystem.cost(leaf);
      let room = left.get(fileSystem);
      if (room && (bytes > room.bytes || room.inodes < 1)) {
        yield new CommitBatch(tree, start, leaf.index);
        start = leaf.index;
        left.clear();
        room = undefined;
      }
      room ??= budgetOf(fileSystem);
      left.set(fileSystem, { bytes: room.bytes - bytes, inodes: room.inodes - 1 });
    }
  }
  yield new CommitBatch(tree, start, tree.leafCount);
}

/** Half of what is free, which leaves room for folders and the journal. */
function budgetOf(fileSystem: FileSystem): Amount {
  const { bytes, inodes } = fileSystem.free();
  return { bytes: Math.min(MAX_BATCH.bytes, bytes / 2), inodes: Math.min(MAX_BATCH.inodes, inodes / 4) };
}
