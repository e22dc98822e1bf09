/** Refuses names that differ in the backup, but that the target's file system takes for one. */
import type { Backup } from '../tree/load.ts';
import type { Folder } from '../tree/tree.ts';
import { ignoringCodes } from '../volume/fs-errors.ts';
import { type Listing, ignoresCase } from '../volume/spellings.ts';
import { nameCollisionError } from '../volume/staging-errors.ts';
import type { Target } from '../volume/target.ts';
import type { Plan } from './plan.ts';

/**
 * Refuses a name that leads to a file which is another entry's, or which the restore excludes.
 * @throws RefloatError `MappingConflict`
 */
export function checkAliases(
  { placement }: Backup,
  folder: Folder,
  names: ReadonlySet<string>,
  { aliases }: Listing,
): void {
  const claimedBy = new Map<string, string>();
  const isExcluded = (name: string): boolean =>
    placement.origins(`${folder.path}/${name}`).some(({ origin, nearest }) => nearest && placement.isExcluded(origin));
  for (const [name, spellings] of aliases) {
    const free = spellings.find((each) => !names.has(each) && !claimedBy.has(each) && !isExcluded(each));
    if (free !== undefined) claimedBy.set(free, name);
    else if (spellings[0] !== undefined)
      throw nameCollisionError(name, claimedBy.get(spellings[0]) ?? spellings[0], folder.path);
  }
}

/**
 * Refuses names that differ only in case, where the volume shows without a write that it ignores case. Other colliding names
 * that are not there yet are found when the second is staged.
 * @throws RefloatError `MappingConflict`
 */
export function checkCaseCollisions(plan: Plan, target: Target): void {
  const caseSensitive = new Set<string>();
  for (const folderPlan of plan.folders) {
    if (!folderPlan.isNew && !folderPlan.touched) continue;
    const pair = firstCaseCollision(plan.tree.namesIn(folderPlan.folder));
    if (!pair) continue;
    // A new folder takes after the one that it is made in.
    let existing = folderPlan;
    while (existing.isNew) existing = existing.parent!;
    const path = target.nearest(existing.path);
    if (caseSensitive.has(path)) continue;
    if (ignoringCodes(['EACCES', 'ENOENT'], () => ignoresCase(path)))
      throw nameCollisionError(...pair, folderPlan.path);
    caseSensitive.add(path);
  }
}

function firstCaseCollision(names: ReadonlySet<string>): [string, string] | undefined {
  const byLowerCase = new Map<string, string>();
  for (const name of names) {
    // Volumes differ in the letters beyond ASCII whose case they ignore.
    const lower = name.replaceAll(/[A-Z]+/g, (letters) => letters.toLowerCase());
    if (lower === name) continue;
    const other = names.has(lower) ? lower : byLowerCase.get(lower);
    if (other !== undefined) return [name, other];
    byLowerCase.set(lower, name);
  }
  return undefined;
}
