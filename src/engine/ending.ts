/** How an attempt that did not succeed ends: what it leaves on the target, and what it says. */
import { type Failure, RefloatError, asRefloatError, failureOf, messageOf } from '../api/errors.ts';
import { REASONS } from '../api/reasons.ts';
import type { Outcome } from '../api/run.ts';
import type { StagingAreas } from './commit/staging-areas.ts';
import { describeCounts } from './plan/counts.ts';
import { targetError } from './volume/fs-errors.ts';
import { Warnings } from './warnings.ts';

export const NOTHING_LEFT = 'what was staged is removed, and the target is as it was';

export function asFailure(error: unknown, signal?: AbortSignal): RefloatError {
  if (!signal?.aborted) return asRefloatError(targetError(error));
  return signal.reason instanceof RefloatError
    ? signal.reason
    : new RefloatError('Interrupted', 'the restore was interrupted');
}

/** A lasting failure clears the staging area. A target that is part old, part new keeps its journal. */
export async function endInFailure(error: RefloatError, staging: StagingAreas | undefined): Promise<Outcome> {
  const { reason, message } = error;
  const lasting = REASONS[reason].retry === 'never';
  const changed = staging?.isPartial === true;
  const failure: Failure =
    lasting && changed
      ? { reason: 'PartiallyRestored', message: `the target is part old and part new. ${reason}: ${message}` }
      : failureOf(error);
  const outcome: Outcome = { ok: false, ...failure, ...(changed && { targetChanged: true }) };
  try {
    if (lasting && changed) staging.keepOnlyJournal();
    else if (lasting) await staging?.remove(new Warnings(), false);
    if (outcome.reason === 'Cancelled') outcome.message = NOTHING_LEFT;
  } catch (error) {
    outcome.message += `; removing what was staged failed too: ${messageOf(targetError(error))}`;
  }
  return outcome;
}

/** Ends a run whose last commit an earlier attempt made, from its journal alone. */
export async function endFromJournal(staging: StagingAreas, warnings: Warnings): Promise<Outcome> {
  const { pointInTime, pointId, tally } = staging.journal!.header;
  await staging.remove(warnings, true);
  const message = `finished the commit of the backup of ${pointInTime}: ${describeCounts(tally)}`;
  return { ok: true, reason: 'Restored', message, pointInTime, pointId, result: { ...tally, ...warnings.summary() } };
}
