/** Lists what is on the target but not in the backup, and may be deleted. */
import { type Stats, existsSync } from 'node:fs';
import { isWithin } from '../../api/paths.ts';
import type { Entry } from '../source.ts';
import type { Leftover } from '../tree/tree.ts';
import { ignoringCodes } from '../volume/fs-errors.ts';
import { LOST_AND_FOUND, STAGING_NAME, listNames, osPath } from '../volume/names.ts';
import { lstatIfExists, signatureOf } from '../volume/signature.ts';
import type { Target } from '../volume/target.ts';
import type { Warnings } from '../warnings.ts';
import type { Access, TargetFolder } from './access.ts';
import type { DeletionScope } from './deletion-scope.ts';

export class Leftovers {
  readonly #target: Target;
  readonly #scope: DeletionScope | undefined;
  readonly #access: Access;
  readonly #warnings: Warnings;

  /** @param scope absent unless `deleteMissing` is set. */
  constructor(target: Target, scope: DeletionScope | undefined, access: Access, warnings: Warnings) {
    this.#target = target;
    this.#scope = scope;
    this.#access = access;
    this.#warnings = warnings;
  }

  /** @param restoredNames the names that the backup has in this folder. */
  *inFolder(room: TargetFolder, restoredNames: () => Set<string>): Generator<undefined, Leftover[]> {
    if (!this.#target.exists || !this.#scope?.reaches(room.path) || this.#isInLostAndFound(room.path)) return [];
    const restored = restoredNames();
    const listed = new Set(listNames(this.#target.at(room.path)));
    // Where names ignore case or Unicode form, a restored file may be listed under another spelling.
    const aliases = new Set<number | undefined>();
    for (const name of restored.difference(listed))
      aliases.add(lstatIfExists(this.#target.at(`${room.path}/${name}`))?.ino);
    const found: Leftover[] = [];
    for (const name of [...listed.difference(restored)].sort()) {
      const stats = lstatIfExists(this.#target.at(`${room.path}/${name}`));
      const leftover = stats && !aliases.has(stats.ino) ? yield* this.#examine(room, name, stats) : undefined;
      if (leftover) found.push(leftover);
    }
    return found;
  }

  /** A folder where a file belongs. Gives `undefined` unless all that it holds may be deleted. */
  *obstacle(room: TargetFolder, name: string, stats: Stats): Generator<undefined, Leftover | undefined> {
    if (this.isProtected(room, name) || this.#isInLostAndFound(room.path)) return undefined;
    const folder = yield* this.#descend(room, name, stats);
    return folder.stays ? undefined : folder;
  }

  isProtected(room: TargetFolder, name: string): boolean {
    return (
      name === STAGING_NAME || (name === LOST_AND_FOUND && (room.path === '' || this.#target.mounts.has(room.path)))
    );
  }

  #isInLostAndFound(path: string): boolean {
    return (
      path.includes(LOST_AND_FOUND) &&
      ['', ...this.#target.mounts].some((root) => isWithin(path, `${root}/${LOST_AND_FOUND}`))
    );
  }

  *#examine(room: TargetFolder, name: string, stats: Stats): Generator<undefined, Leftover | undefined> {
    yield;
    const path = `${room.path}/${name}`;
    if (this.isProtected(room, name) || !this.#scope?.allows(path, typeOf(stats))) return undefined;
    if (stats.isSymbolicLink() && this.#scope.sparesDanglingLinks && !existsSync(osPath(this.#target.at(path))))
      return undefined;
    if (this.#target.isMountPoint(path, stats, room.stats)) {
      this.#warnings.add('not deleted, because it is a mount point', path);
      return undefined;
    }
    const leftover = stats.isDirectory()
      ? yield* this.#descend(room, name, stats)
      : { name, signature: signatureOf(stats) };
    if (leftover.stays) return leftover.children?.length ? leftover : undefined;
    if (leftover.children?.length === 0 && !this.#scope.allowsEmpty(path)) return undefined;
    this.#access.willRemove(room, path, stats);
    return leftover;
  }

  *#descend(parent: TargetFolder, name: string, stats: Stats): Generator<undefined, Leftover> {
    const room = this.#access.enter(`${parent.path}/${name}`, stats);
    const children: Leftover[] = [];
    let stays = false;
    for (const childName of listNames(this.#target.at(room.path)).sort()) {
      const childStats = ignoringCodes(['ENAMETOOLONG'], () =>
        lstatIfExists(this.#target.at(`${room.path}/${childName}`)),
      );
      const child = childStats && (yield* this.#examine(room, childName, childStats));
      if (child) children.push(child);
      stays ||= !child || child.stays === true;
    }
    const closedMode = room.access === 'closed' && children.length > 0 ? stats.mode & 0o7777 : undefined;
    return { name, signature: stats.ino, children, stays, closedMode };
  }
}

function typeOf(stats: Stats): Entry['type'] {
  return stats.isDirectory() ? 'directory' : stats.isSymbolicLink() ? 'symlink' : 'file';
}

/** Each left-over with its path, parents before children. */
export function* walkLeftovers(parent: string, leftovers: Iterable<Leftover>): Generator<[string, Leftover]> {
  for (const leftover of leftovers) {
    const path = `${parent}/${leftover.name}`;
    yield [path, leftover];
    if (leftover.children) yield* walkLeftovers(path, leftover.children);
  }
}
