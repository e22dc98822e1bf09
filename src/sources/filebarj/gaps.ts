/**
 * What a backup could not read, as far as manifests show it. File BaRJ saves a folder that it cannot list as empty, and
 * holds nothing of a source that is unmounted, so most of this is inferred.
 */
import { canonicalPath, isWithin } from '../../api/paths.ts';
import { quote } from '../../api/text.ts';
import { belongs } from './chain.ts';
import { asDamageOf, whyUnreadable } from './damage.ts';
import type { FileRecord, IncrementManifest } from './manifest.ts';
import { type Increment, manifestName } from './names.ts';
import { decodePath, pathStyleOf } from './paths.ts';
import type { Repository } from './repository.ts';

/** How much of the earlier manifests is read to learn whether a blank source ever held something. */
const MAX_LOOK_BACK_BYTES = 16 * 1024 * 1024;
const MAX_LOOK_BACK_POINTS = 100;

/** All paths are canonical. */
export interface Gaps {
  /** Paths that the backup met and could not read. */
  unreadable: string[];
  /** Files that were written between the backup's scan and its copy. */
  changed: string[];
  /** Folders that were saved as empty, and whose mode may have kept the job from listing them. */
  doubtfulFolders: string[];
  /** Sources of which the backup holds nothing. It looks the same whether they were empty, unmounted or unreadable. */
  blankRoots: string[];
  filledRoots: string[];
}

/** The canonical path of each record, in order. @throws RefloatError `ManifestInvalid`. */
export function pathsOf({ header, files }: IncrementManifest, { stem }: Increment): string[] {
  const style = pathStyleOf(header.app_version, header.operating_system);
  try {
    return files.map(({ uri }) => canonicalPath(decodePath(uri, style), 'ManifestInvalid'));
  } catch (error) {
    throw asDamageOf(error, 'ManifestInvalid', `manifest ${quote(manifestName(stem))}`);
  }
}

/** What one manifest shows by itself. */
export function gapsOf({ header, files }: IncrementManifest, paths: readonly string[]): Gaps {
  const style = pathStyleOf(header.app_version, header.operating_system);
  const sources = header.job_configuration.sources;
  const roots = [...new Set(sources.map(({ path }) => canonicalPath(decodePath(path, style), 'ManifestInvalid')))];
  const isFilled = (root: string): boolean =>
    paths.some((path, index) => (path === root ? files[index]!.type !== 'DIRECTORY' : isWithin(path, root)));
  const filledRoots = roots.filter(isFilled);
  const blankRoots = roots.filter((root) => !filledRoots.includes(root));
  const gaps: Gaps = { unreadable: [], changed: [], doubtfulFolders: [], blankRoots, filledRoots };

  const parents = new Set(paths.map((path) => path.slice(0, path.lastIndexOf('/')) || '/'));
  const rights = new JobRights();
  const emptyFolders: number[] = [];
  for (const [index, record] of files.entries()) {
    const path = paths[index]!;
    if (wasNotRead(record)) gaps.unreadable.push(path);
    else if (record.type === 'DIRECTORY' && !parents.has(path)) emptyFolders.push(index);
    else if (record.type === 'DIRECTORY' || record.type === 'REGULAR_FILE') rights.noteRead(record);
    if (record.hasError && record.location !== undefined) gaps.changed.push(path);
  }
  for (const index of emptyFolders) {
    const folder = files[index]!;
    if (rights.couldList(folder)) continue;
    const isClosedToAll = [6, 3, 0].every((shift) => !grants(folder, shift));
    const path = paths[index]!;
    if (isClosedToAll) gaps.unreadable.push(path);
    else if (!blankRoots.includes(path)) gaps.doubtfulFolders.push(path);
  }
  return gaps;
}

/** Pipes, sockets and devices are never stored, so nothing is lacking there. */
function wasNotRead({ type, hasError, location }: FileRecord): boolean {
  if (type === 'DIRECTORY') return hasError;
  return type !== 'OTHER' && (type === 'MISSING' || location === undefined);
}

/** The blank sources of a point that an earlier point has something of. One that was always empty lacks nothing. */
export async function lostRoots(repository: Repository, point: Increment, blankRoots: string[]): Promise<string[]> {
  const filled = new Set<string>();
  const earlier = repository.catalog.finished(point.prefix).filter(({ start }) => start < point.start);
  let readBytes = 0;
  for (const increment of earlier.slice(0, MAX_LOOK_BACK_POINTS)) {
    if (readBytes > MAX_LOOK_BACK_BYTES || blankRoots.every((root) => filled.has(root))) break;
    readBytes += repository.catalog.sizeOf(manifestName(increment.stem)) ?? 0;
    try {
      const manifest = await repository.readManifest(increment);
      if (!belongs(increment, manifest.header)) continue;
      for (const root of gapsOf(manifest, pathsOf(manifest, increment)).filledRoots) filled.add(root);
    } catch (error) {
      // A point that cannot be read tells nothing, and the one that is restored may not need it.
      whyUnreadable(error);
    }
  }
  return blankRoots.filter((root) => filled.has(root));
}

/** A manifest does not name the job's user. What the job read shows some of the rights that it had. */
class JobRights {
  /** Owners of something that only its owner could read. The job ran as that user, or as root. */
  readonly #owners = new Set<string | undefined>();
  /** Owner and group of something that only those two could read. */
  readonly #pairs = new Set<string>();
  #isRoot = false;

  noteRead(record: FileRecord): void {
    const { mode = 0o777, owner, group } = record;
    if ((mode & 0o004) !== 0) return;
    if ((mode & 0o040) !== 0) this.#pairs.add(`${owner}:${group}`);
    else this.#isRoot ||= this.#owners.add(owner).size > 1 || (mode & 0o400) === 0;
  }

  couldList(folder: FileRecord): boolean {
    if (this.#isRoot || grants(folder, 0)) return true;
    if (!grants(folder, 6)) return false;
    return this.#owners.has(folder.owner) || (grants(folder, 3) && this.#pairs.has(`${folder.owner}:${folder.group}`));
  }
}

/** Whether the three bits at `shift` allow listing a folder and looking at what is in it. */
function grants({ mode = 0o777, owner }: FileRecord, shift: number): boolean {
  // Windows has no modes, and its backups name no owner.
  return owner === '-' || ((mode >> shift) & 0o5) === 0o5;
}
