/** Where a restore's selection ends on the target. */
import type { Stats } from 'node:fs';
import { STAGING_NAME, isWithin } from '../../api/paths.ts';
import { EventLoopYielder } from '../../system/event-loop-yielder.ts';
import type { Backup } from '../tree/load.ts';
import type { Folder, Tree } from '../tree/tree.ts';
import { ignoringCodes } from '../volume/fs-errors.ts';
import { lstatIfExists } from '../volume/signature.ts';
import { UNREACHABLE } from '../volume/staging-area.ts';
import type { Target } from '../volume/target.ts';
import type { DeletionScope } from './deletion-scope.ts';

/** Whether the restore may write or delete anything in a folder of the target. */
export function reachesFolder(tree: Tree, scope: DeletionScope | undefined, path: string): boolean {
  let folder = tree.root;
  for (const name of path.split('/').slice(1)) {
    const child = folder.folders.get(name);
    if (!child) return tree.hasLeaf(folder, name) || scope?.allows(`${folder.path}/${name}`, 'directory') === true;
    folder = child;
  }
  return true;
}

/** The folders of the tree that hold a staging area on the target. On a network mount, the search can take minutes. */
export async function stagingParentsIn(tree: Tree, target: Target, signal: AbortSignal): Promise<string[]> {
  const isFolder = (path: string): boolean | undefined =>
    ignoringCodes(UNREACHABLE, () => lstatIfExists(target.at(path))?.isDirectory());
  const yielder = new EventLoopYielder(signal);
  const existing = new Set([tree.root]);
  const parents: string[] = [];
  for (const folder of tree.folders) {
    if (yielder.due) await yielder.yield();
    if (!folder.parent || !existing.has(folder.parent) || !isFolder(folder.path)) continue;
    existing.add(folder);
    if (isFolder(`${folder.path}/${STAGING_NAME}`)) parents.push(folder.path);
  }
  return parents;
}

/**
 * Whether something that lies where the backup has a folder is the restore's to replace.
 *
 * A folder above the selection is only the way to it, so whatever lies there is somebody else's. A symlink is also
 * spared at the backup's root, which a backup follows, and at a mapping's destination: it may lead to other data too.
 */
export function mayReplaceWithFolder(
  { placement, snapshot, commonFolder }: Backup,
  folder: Folder,
  found: Stats,
): boolean {
  const via = folder.record?.via ?? folder.via;
  const mapping = placement.mappings[via];
  const origin = placement.origin({ path: folder.path, via });
  if ((mapping && !isWithin(folder.path, mapping.to)) || !placement.selects(origin)) return false;
  // A source may leave out what is not included, and then its entries do not show where its root was.
  const guessedRoots = placement.includes.length > 0 ? placement.includes : [commonFolder ?? origin];
  const roots = (snapshot.roots?.length ? snapshot.roots : guessedRoots).filter((root) => isWithin(origin, root));
  const isInside = roots.some((root) => root !== origin) && folder.path !== mapping?.to;
  return isInside || (roots.length > 0 && !found.isSymbolicLink());
}
