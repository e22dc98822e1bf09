/**
 * Picks a backup point, and finds the increments that hold its content.
 *
 * The chosen increment's manifest alone describes the tree. No manifest names its parent: going back in time, the
 * versions count down to the full backup's 0, unless the job's clock was set back (`clock.ts`).
 * Every manifest on that way must be readable and fit, or nothing is restored.
 */
import { RefloatError } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { Catalog } from './catalog.ts';
import { type LoadedIncrement, findRelative, lastOfChain } from './clock.ts';
import { whyUnreadable } from './damage.ts';
import type { FileRecord, Header } from './manifest.ts';
import { HISTORY_FOLDER, type Increment, historyName, isMerged, manifestName, readingsOf, timeOf } from './names.ts';
import { type ChainMember, type Repository, highest, lowest } from './repository.ts';
import { prefixesInSubfolders } from './subfolders.ts';

export interface Chain {
  chosen: ChainMember;
  files: FileRecord[];
  /** Newest first, from `chosen` to the full backup. Each version is in exactly one. */
  members: ChainMember[];
  /** Increments that a merge replaced but that are still there, unread. They may have what the merge dropped. */
  originals: Increment[];
  /** Runs after `chosen`, and not after the time asked for, that left no manifest. */
  unfinished: Increment[];
  /** A run with the next version that builds on no run before it, though nothing proves that it builds on `chosen`. */
  mayBeLater: Increment[];
}

export async function resolveChain(repository: Repository, prefix: string, pointInTime?: string): Promise<Chain> {
  const latestMs = pointInTime === undefined ? Infinity : Date.parse(pointInTime);
  if (Number.isNaN(latestMs)) throw new RefloatError('InvalidRequest', `${quote(pointInTime ?? '')} is not a time`);
  const inTime = ({ start }: Increment): boolean => start * 1000 <= latestMs;
  const candidates = repository.catalog.finished(prefix).filter(inTime);

  for (const [index, increment] of candidates.entries()) {
    const { header, files } = await repository.readManifest(increment);
    if (!belongs(increment, header)) continue;
    const newest = { ...increment, header, files };
    const unfinished = repository.catalog.unfinished(prefix).filter((run) => inTime(run) && run.start > newest.start);
    await refuseLostManifests(repository, newest, unfinished);
    const earlier = candidates.slice(index + 1);
    const point = pointInTime === undefined ? await lastOfChain(repository, newest, earlier) : newest;
    const mayBeLater = pointInTime === undefined ? await doubtfulSuccessors(repository, point, earlier) : [];
    const { files: records, ...chosen } = point;
    return { chosen, files: records, unfinished, mayBeLater, ...(await walkBack(repository, point)) };
  }
  throw new RefloatError('BackupNotFound', await whyNone(repository, prefix, pointInTime));
}

/** A run that left its copy of the manifest did finish, so passing it over would restore older data than there is. */
async function refuseLostManifests(
  { store, signal }: Repository,
  chosen: ChainMember,
  runs: Increment[],
): Promise<void> {
  if (runs.length === 0) return;
  // The folder is the job's own: it need not have been copied along, or be readable.
  const history = await Array.fromAsync(store.list(HISTORY_FOLDER, signal), ({ key }) => key).catch((): string[] => []);
  signal.throwIfAborted();
  const run = runs.find(({ stem }) => history.includes(historyName(stem)));
  // It may have finished only since the archives were listed.
  if (!run || (await Catalog.read(store, signal)).sizeOf(manifestName(run.stem)) !== undefined) return;
  const proof = `${quote(historyName(run.stem))} shows that its run finished`;
  throw invalid(run, `is missing, though ${proof}; the point before it is ${timeOf(chosen)}`);
}

/**
 * False for a manifest of another job whose name reads like one of this job's.
 * @throws RefloatError `ManifestInvalid` for one that was written under another name.
 */
export function belongs(increment: Increment, header: Header): boolean {
  const { stem, prefix, start } = increment;
  const jobPrefix = header.job_configuration.file_name_prefix;
  const isAsNamed = header.file_name_prefix === stem && header.start_time_utc_epoch_seconds === start;
  if (isAsNamed && readingsOf(stem).some((reading) => reading.prefix === jobPrefix)) return jobPrefix === prefix;
  const says = `${quote(header.file_name_prefix)}, a run of ${quote(jobPrefix)} at ${header.start_time_utc_epoch_seconds}`;
  throw invalid(increment, `does not fit its name: it describes ${says}`);
}

/** The oldest run of all, if it has the next version and no content that ties it to another chain. */
async function doubtfulSuccessors(
  repository: Repository,
  point: LoadedIncrement,
  earlier: Increment[],
): Promise<Increment[]> {
  const oldest = earlier.at(-1);
  if (!oldest || oldest.start >= point.firstStart) return [];
  const next = highest(point.header.backup_versions) + 1;
  try {
    const header = await repository.readHeader(oldest);
    if (!belongs(oldest, header) || lowest(header.backup_versions) !== next) return [];
    const { files } = await repository.readManifest(oldest);
    return files.every(({ location }) => location?.startsWith(`/${next}/`) ?? true) ? [oldest] : [];
  } catch (error) {
    whyUnreadable(error);
    return [];
  }
}

async function walkBack(repository: Repository, point: LoadedIncrement): Promise<Pick<Chain, 'members' | 'originals'>> {
  const runs = repository.catalog.finished(point.prefix);
  const position = runs.findIndex(({ stem }) => stem === point.stem);
  const [later, earlier] = [runs.slice(0, position).reverse(), runs.slice(position + 1)];
  const { files: _, ...chosen } = point;
  const members: ChainMember[] = [chosen];
  const originals: Increment[] = [];
  let oldest: ChainMember = chosen;
  let needed = firstVersion(chosen) - 1;
  for (const increment of earlier) {
    if (increment.start >= oldest.firstStart) {
      originals.push(increment);
      continue;
    }
    if (needed < 0) break;
    const member = { ...increment, header: await repository.readHeader(increment) };
    if (!belongs(increment, member.header)) continue;
    const first = firstVersion(member);
    const last = first + member.header.backup_versions.length - 1;
    // A merge of merges is named for the last start of its first part, so the name hides some of its originals.
    if (isMerged(oldest) && first > needed && oldest.header.backup_versions.includes(last)) {
      originals.push(increment);
      continue;
    }
    // A run of this chain with a version that the walk has passed was made after the clock was set back.
    if (first > needed && (await findRelative(repository, point, [increment], () => true))) continue;
    if (last !== needed) break;
    members.push((oldest = member));
    needed = first - 1;
  }
  if (needed >= 0) {
    const isParent = ({ backup_versions: versions }: Header): boolean => highest(versions) === needed;
    const parent =
      (await findRelative(repository, point, later, isParent)) ??
      (await findRelative(repository, point, earlier, isParent));
    if (parent) {
      const rest = await walkBack(repository, parent);
      return { members: [...members, ...rest.members], originals: [...originals, ...rest.originals] };
    }
    const remains = repository.catalog.unfinished(chosen.prefix).find(({ start }) => start < oldest.firstStart);
    const guess = remains ? `; it may be ${quote(manifestName(remains.stem))}` : '';
    throw invalid(
      oldest,
      `builds on version ${needed} of its chain, whose manifest is missing${guess || ", or is out of order because the job's clock was set back"}`,
    );
  }
  return { members, originals };
}

/** Also checks that the versions have no gap, and agree with the type. */
function firstVersion(member: ChainMember): number {
  const { backup_versions: versions, backup_type: type } = member.header;
  const first = lowest(versions);
  const isRun = versions.toSorted((a, b) => a - b).every((version, index) => version === first + index);
  if (isRun && (type !== 'FULL' || first === 0)) return first;
  throw invalid(member, `lists versions that do not fit a ${type} backup`);
}

export async function whyNone(repository: Repository, prefix: string, pointInTime?: string): Promise<string> {
  const { catalog, store } = repository;
  const none = `${store.description} has no backup with the prefix ${quote(prefix)}`;
  const first = catalog.finished(prefix).at(-1);
  if (first && pointInTime !== undefined && first.start * 1000 > Date.parse(pointInTime)) {
    return `${none} at or before ${pointInTime}; the earliest is from ${timeOf(first)}`;
  }
  const [remains] = catalog.unfinished(prefix);
  if (remains) {
    const missing = `${quote(manifestName(remains.stem))} is missing`;
    return `${none}, only the remains of an unfinished run: ${missing}; put it back if it was lost, or else remove the remains`;
  }
  const subfolder = (await prefixesInSubfolders(repository)).get(prefix);
  if (subfolder !== undefined) return `${none}, but its subfolder ${quote(subfolder)} has; add that to the location`;
  const others = [...new Set(catalog.all().map((other) => other.prefix))].filter((other) => other !== prefix);
  const shown = others.slice(0, 10).map((other) => quote(other, 60));
  return others.length === 0 ? none : `${none}; it has ${shown.join(', ')}${others.length > 10 ? ' and more' : ''}`;
}

function invalid({ stem }: Increment, problem: string): RefloatError {
  return new RefloatError('ManifestInvalid', `manifest ${quote(manifestName(stem))} ${problem}`);
}
