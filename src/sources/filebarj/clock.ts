/**
 * Runs that were made after the job's clock was set back, and so are named for an earlier time than the run that they
 * build on. Stored content has a random name, so two manifests that use the same one belong to one chain, in which the
 * higher version is the later.
 */
import { whyUnreadable } from './damage.ts';
import type { Header, IncrementManifest } from './manifest.ts';
import { type Increment, manifestName } from './names.ts';
import { type ChainMember, type Repository, highest, lowest } from './repository.ts';

/** Every restore of the latest point pays for this search, so it covers only the nearest runs. */
const MAX_SEARCHED_RUNS = 24;
const MAX_SEARCHED_BYTES = 8 * 1024 * 1024;

export type LoadedIncrement = ChainMember & IncrementManifest;

/** The nearest of `runs` whose header fits, and that shares content with `point`. Unreadable ones are passed over. */
export async function findRelative(
  repository: Repository,
  point: LoadedIncrement,
  runs: readonly Increment[],
  fits: (header: Header) => boolean,
): Promise<LoadedIncrement | undefined> {
  let readBytes = 0;
  for (const run of runs.slice(0, MAX_SEARCHED_RUNS)) {
    if (readBytes > MAX_SEARCHED_BYTES) break;
    readBytes += repository.catalog.sizeOf(manifestName(run.stem)) ?? 0;
    try {
      const header = await repository.readHeader(run);
      if (header.file_name_prefix !== run.stem || header.job_configuration.file_name_prefix !== run.prefix) continue;
      if (!fits(header)) continue;
      const { files } = await repository.readManifest(run);
      const locations = new Set(point.files.map(({ location }) => location));
      if (files.some(({ location }) => location && locations.has(location))) return { ...run, header, files };
    } catch (error) {
      whyUnreadable(error);
    }
  }
  return undefined;
}

/** The last run of the chain that goes on from `point`, among the runs that are named for earlier times. */
export async function lastOfChain(
  repository: Repository,
  point: LoadedIncrement,
  earlier: Increment[],
): Promise<LoadedIncrement> {
  const isLater = ({ backup_versions: versions }: Header): boolean =>
    lowest(versions) === highest(point.header.backup_versions) + 1;
  const next = await findRelative(repository, point, earlier, isLater);
  return next ? lastOfChain(repository, next, earlier) : point;
}
