/** Looks at the target again, just before a commit, for anything that has changed since the survey. */
import type { EventLoopYielder } from '../event-loop-yielder.ts';
import type { Folder, Leaf, Leftover, Tree } from '../tree/tree.ts';
import { listNames } from '../volume/names.ts';
import { lstatIfExists, matches } from '../volume/signature.ts';
import type { Target } from '../volume/target.ts';
import type { CommitBatch } from '../plan/batches.ts';
import { walkLeftovers } from '../plan/leftovers.ts';

/**
 * @param overwrites whether a file that is to be replaced may have changed.
 * @returns the first path at which the plan no longer holds.
 */
export async function findDrift(
  tree: Tree,
  batch: CommitBatch,
  target: Target,
  overwrites: boolean,
  yielder: EventLoopYielder,
): Promise<string | undefined> {
  const folderHolds = ({ plan, path, parent }: Folder): boolean => {
    if (parent?.plan.state !== 'existing' || plan.state === 'blocked') return true;
    const stats = lstatIfExists(target.at(path));
    if (plan.state !== 'existing') return matches(plan.signature, stats);
    return stats?.isDirectory() === true && (plan.signature === 0 || stats.ino === plan.signature);
  };
  const leftoverHolds = (path: string, { children, signature, stays }: Leftover): boolean => {
    const stats = lstatIfExists(target.at(path));
    if (!children) return matches(signature, stats);
    return stats?.isDirectory() === true && (stays === true || listNames(target.at(path)).length === children.length);
  };
  const leafHolds = (leaf: Leaf): boolean => {
    const { folder, action, path } = leaf;
    if (folder.plan.state !== 'existing' || action === 'Keep') return true;
    const obstacle = folder.plan.obstacles?.get(leaf.name);
    if (obstacle) return walkLeftovers(folder.path, [obstacle]).every((found) => leftoverHolds(...found));
    const stats = lstatIfExists(target.at(path));
    return action === 'Update' && overwrites ? !stats?.isDirectory() : matches(leaf.signature, stats);
  };

  for (const folder of batch.final ? tree.folders : batch.folders) {
    if (!folderHolds(folder)) return folder.path;
    if (!batch.final) continue;
    for (const [path, leftover] of walkLeftovers(folder.path, folder.plan.leftovers ?? [])) {
      if (!leftoverHolds(path, leftover)) return path;
      if (yielder.due) await yielder.yield();
    }
  }
  for (const leaf of batch.final ? tree.leaves() : batch.leaves()) {
    if ((batch.has(leaf) || !leaf.isWritten) && !leafHolds(leaf)) return leaf.path;
    if (yielder.due) await yielder.yield();
  }
  return undefined;
}
