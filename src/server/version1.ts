/**
 * A manifest record of version 1 has no checksum, yet its roots and exclude patterns decide what a restore deletes. These
 * functions compare both with what else the store knows.
 */
import { isWithin } from '../api/paths.ts';
import { compileExcludes } from '../api/patterns.ts';
import { quote } from '../api/text.ts';
import { type PointRecord, manifestKey } from './layout.ts';
import type { Manifests, StoredManifest } from './manifests.ts';
import { damaged } from './records.ts';

/**
 * `refloat backup`, which is known by its `key_id`, also stored each root as a folder, and folders have a checksum.
 * @throws ApiError `STORED_DATA_DAMAGED` if the roots do not agree with the folders.
 */
export async function checkRoots(manifests: Manifests, manifest: StoredManifest): Promise<void> {
  const { id, key_id, roots = [] } = manifest.record;
  if (id !== undefined || key_id === undefined) return;
  const unseen = new Set(roots);
  let outsider: string | undefined;
  for await (const folders of manifests.entries(manifest, 'directories')) {
    for (const { path } of folders) {
      unseen.delete(path);
      if (!roots.some((root) => isWithin(path, root))) outsider ??= path;
    }
    if (unseen.size === 0) return;
  }
  if (outsider !== undefined)
    throw damaged(manifestKey(manifest.id), `has roots that leave out its folder ${quote(outsider)}`);
}

/**
 * Returns the patterns of neighbouring points that this record seems to have lost to a flipped bit. A job can change a
 * pattern by one bit on purpose, so the caller spares both forms and does not refuse the point.
 */
export async function lostPatterns(
  manifests: Manifests,
  { record }: StoredManifest,
  neighbours: readonly PointRecord[],
): Promise<string[]> {
  const own = record.exclude_patterns ?? [];
  if (record.id !== undefined || own.length === 0) return [];
  const lost = new Set<string>();
  for (const result of await Promise.allSettled(neighbours.map((point) => manifests.openForPoint(point)))) {
    const theirs = new Set(result.status === 'fulfilled' ? result.value.record.exclude_patterns : []);
    const suspects = own.filter((pattern) => !theirs.has(pattern));
    for (const pattern of theirs.difference(new Set(own))) {
      if (suspects.some((suspect) => differInOneBit(suspect, pattern))) lost.add(pattern);
    }
  }
  return [...lost].filter(isValidPattern);
}

/** If the neighbour is the damaged one, its pattern may be invalid, and would stop a restore of this sound point. */
function isValidPattern(pattern: string): boolean {
  try {
    compileExcludes([pattern]);
    return true;
  } catch {
    return false;
  }
}

function differInOneBit(first: string, second: string): boolean {
  const [a, b] = [Buffer.from(first), Buffer.from(second)];
  const differences = a.map((byte, at) => byte ^ (b[at] ?? 0)).filter(Boolean);
  return a.length === b.length && differences.length === 1 && Number.isInteger(Math.log2(differences[0]!));
}
