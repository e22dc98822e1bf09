import { createHash } from 'node:crypto';
import type { RestoreJob } from './job.ts';

/**
 * Equal for the attempts of one run. It is stored in the staging area, so what it covers must not change. The time is
 * left out, as a caller may pin it after the first attempt.
 */
export function runKeyOf({ runId, options }: RestoreJob): string {
  const { backupSet, includePaths, excludePatterns, pathMappings, onConflict, deleteMissing } = options;
  const mappings = pathMappings.map(({ from, to }) => [from, to]);
  const identity = [runId, backupSet, includePaths, excludePatterns, mappings, onConflict, deleteMissing];
  return createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 32);
}
