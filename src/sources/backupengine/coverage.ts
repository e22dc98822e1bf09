/** What a manifest's extras say about the things that the backup does not hold. */
import { messageOf } from '../../api/errors.ts';
import { canonicalPath, isWithin, isWithinAny } from '../../api/paths.ts';
import { compileExcludes } from '../../api/patterns.ts';
import { count, quote } from '../../api/text.ts';
import type { Snapshot } from '../../engine/source.ts';
import { MAX_UNREADABLE_PATHS, type ServiceManifest, invalidManifest } from './manifest.ts';
import { isStagingFolder, lostPaths } from '../../protocol/wire.ts';

export function coverageOf(
  { summary, unreadable, badTimes }: ServiceManifest,
  wants: (path: string) => boolean,
): Pick<Snapshot, 'roots' | 'covers' | 'unreadable' | 'changed' | 'warnings'> {
  const canonical = (path: string): string => canonicalPath(path, 'ManifestInvalid');
  const roots = summary.roots?.length ? summary.roots.map(canonical) : undefined;
  const gaps = new Set(unreadable.paths.map(canonical));
  const gapsAreKnown = unreadable.count <= MAX_UNREADABLE_PATHS;
  let excludes: ((path: string) => boolean) | undefined;

  const covers = (path: string): boolean => {
    if (!gapsAreKnown || gaps.has('/') || (roots && !roots.some((root) => isWithin(path, root)))) return false;
    if (isWithinAny(path, gaps)) return false;
    // Compiled on first use, so that a bad pattern stops only a restore that deletes.
    excludes ??= compile(summary.exclude_patterns ?? []);
    return !excludes(path);
  };

  const warnings: { message: string; count: number }[] = [];
  const skipped = (summary.skipped ?? []).map(canonical);
  const special = skipped.filter((path) => !isStagingFolder(path) && wants(path));
  if (!gapsAreKnown) {
    const message = `the backup left out ${unreadable.count} paths, too many to track, so nothing is deleted`;
    warnings.push({ message, count: unreadable.count });
  }
  if (special[0] !== undefined) {
    const message = `the backup does not hold sockets, pipes and devices, such as ${quote(special[0])}`;
    warnings.push({ message, count: special.length });
  }
  if (badTimes.count > 0) {
    const entries = count(badTimes.count, 'entry', 'entries');
    const message = `the backup has no readable time for ${entries}, such as ${quote(badTimes.example)}`;
    warnings.push({ message, count: badTimes.count });
  }
  return {
    roots,
    covers,
    unreadable: { paths: lostPaths([...gaps], skipped), unnamed: unreadable.count - unreadable.paths.length },
    changed: { paths: (summary.changed ?? []).map(canonical), unnamed: summary.changed_unnamed ?? 0 },
    warnings,
  };
}

function compile(patterns: readonly string[]): (path: string) => boolean {
  try {
    return compileExcludes(patterns);
  } catch (error) {
    throw invalidManifest(`does not tell what was left out: ${messageOf(error)}`);
  }
}
