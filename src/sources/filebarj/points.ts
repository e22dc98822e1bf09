import { RefloatError, messageOf } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import type { TimedPoint } from '../time-ids.ts';
import { belongs, whyNone } from './chain.ts';
import { asDamageOf, whyUnreadable } from './damage.ts';
import { type Gaps, gapsOf, pathsOf } from './gaps.ts';
import { type Increment, isMerged, manifestName, timeOf } from './names.ts';
import type { Repository } from './repository.ts';
import { prefixesInSubfolders } from './subfolders.ts';

/** Manifests are read, newest first, up to this much in all: a few seconds' work. Names give the rest their time. */
const MAX_DESCRIBED_BYTES = 64 * 1024 * 1024;

/**
 * Also the prefixes that have only indexes or chunks. A first run that died looks like a backup whose manifests were
 * lost, and whoever starts empty for want of a backup must be sure. For the same reason, also those in subfolders.
 */
export async function listPrefixes(repository: Repository): Promise<string[]> {
  const prefixes = new Set([
    ...repository.catalog.prefixesOfRemains(),
    ...(await prefixesInSubfolders(repository)).keys(),
  ]);
  for (const increment of repository.catalog.all()) {
    // Only a name that looks merged can be read in two ways. If its manifest does not tell, the likelier one stands.
    const header = isMerged(increment) ? await repository.readHeader(increment).catch(whyUnreadable) : undefined;
    const isAsNamed = typeof header === 'object' && header.file_name_prefix === increment.stem;
    prefixes.add(isAsNamed ? header.job_configuration.file_name_prefix : increment.prefix);
  }
  return [...prefixes].sort();
}

/** Oldest first. A point that cannot be read is still listed: this is where people look after a failed restore. */
export async function listPoints(repository: Repository, prefix: string): Promise<TimedPoint[]> {
  const points: (TimedPoint & PointDetails)[] = [];
  let readBytes = 0;
  for (const increment of repository.catalog.finished(prefix)) {
    const pointInTime = timeOf(increment);
    // A merged increment and the last of its originals are the same point.
    if (points.at(-1)?.pointInTime === pointInTime) continue;
    readBytes += repository.catalog.sizeOf(manifestName(increment.stem)) ?? 0;
    const details = readBytes > MAX_DESCRIBED_BYTES ? {} : await describe(repository, increment);
    if (details) points.push({ pointInTime, ...details });
  }
  if (points.length === 0) {
    const hasTraces =
      repository.catalog.unfinished(prefix).length > 0 || (await prefixesInSubfolders(repository)).has(prefix);
    if (hasTraces) throw new RefloatError('BackupNotFound', await whyNone(repository, prefix));
  }
  const everFilled = new Set<string>();
  return points.reverse().map(({ gaps, ...point }) => {
    if (!gaps) return point;
    const lostRoots = gaps.blankRoots.filter((root) => everFilled.has(root));
    for (const root of gaps.filledRoots) everFilled.add(root);
    const unreadablePaths = new Set([...gaps.unreadable, ...lostRoots]).size;
    return { ...point, unreadablePaths, changedFiles: gaps.changed.length };
  });
}

type PointDetails = Partial<TimedPoint> & { gaps?: Gaps };

/** `undefined` for an increment of another job. */
async function describe(repository: Repository, increment: Increment): Promise<PointDetails | undefined> {
  try {
    const manifest = await repository.readManifest(increment);
    const { header, files } = manifest;
    if (!belongs(increment, header)) return undefined;
    const regular = files.filter(({ type }) => type === 'REGULAR_FILE');
    const links = files.filter(({ type }) => type === 'SYMBOLIC_LINK');
    return {
      kind: `${isMerged(increment) ? 'merged-' : ''}${header.backup_type.toLowerCase()}`,
      files: regular.length + links.length,
      sizeBytes: regular.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
      gaps: gapsOf(manifest, pathsOf(manifest, increment)),
    };
  } catch (error) {
    const kind = whyUnreadable(error);
    if (kind !== 'damaged') return { kind };
    return {
      kind,
      damage: messageOf(asDamageOf(error, 'ManifestInvalid', `manifest ${quote(manifestName(increment.stem))}`)),
    };
  }
}
