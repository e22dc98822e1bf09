/** The end of a run: the receipt, a populator's hand-over, and what becomes of the Jobs. */
import type { Completion, Run } from '../../api/kinds/restore-status.ts';
import { printable, quote } from '../../api/text.ts';
import type { Ending } from '../../api/worker-messages.ts';
import { JOBS, keyOf } from '../../kube/index.ts';
import { isActive } from '../cluster.ts';
import { subjectOf } from '../scale.ts';
import type { ClaimView } from '../views.ts';
import { primeNameOf } from './job.ts';
import { type Pass, type Verdict, ageMs, findClaim, nowOf, underWay } from './pass.ts';
import { bypassed, dropPrime, handOver } from './populator.ts';
import { completionsOn, mergeCompletions, receiptKey, withCompletion } from './receipt.ts';
import { writeReceipt } from './settle.ts';
import { isKnownReason, progressStatus, readyOf, sentence, verdictOf } from './status.ts';
import { deleteJob } from './workers.ts';

type Outcome = NonNullable<Run['outcome']>;

/** A Pod with no sidecar has ended by then, and can be kept for its log. */
const SIDECAR_GRACE_MS = 10_000;

/** Copies a worker's last word into the status. */
export function recordEnding({ status }: Pass, run: Run, ending: Ending): Outcome {
  run.pointInTime = status.pointInTime = ending.pointInTime ?? run.pointInTime;
  status.result = ending.result;
  status.incomplete = ending.incomplete;
  status.complete = ending.incomplete || ending.reason === 'PointIncomplete' ? false : ending.complete;
  // A populator's volume is thrown away, whatever state it is in.
  if ((ending.reason === 'PartiallyRestored' || ending.targetChanged) && !run.populator) {
    status.partiallyRestored = true;
    const message = run.stop ? `${run.stop.message}; ${ending.message}` : ending.message;
    return (run.outcome = { reason: 'PartiallyRestored', message });
  }
  // A cancelled worker knows what became of the volume, but not why.
  const { stop } = run;
  const explained = stop &&
    ending.reason === 'Cancelled' && { reason: stop.reason, message: `${stop.message}; ${ending.message}` };
  return (run.outcome = explained || { reason: ending.reason, message: ending.message });
}

/** Undefined: the run has ended. Each step may be repeated, since the status that says so may fail to be written. */
export async function finishRun(
  pass: Pass,
  run: Run,
  outcome: Outcome,
  claim: ClaimView | undefined,
): Promise<Verdict | undefined> {
  const { status } = pass;
  const { phase, reason } = verdictOf(outcome);
  const { token, specHash, pointInTime } = run;
  const now = nowOf(pass);
  const completion: Completion = { token, specHash, pointInTime, completedAt: now.replace(/\.\d+Z$/, 'Z') };
  if (status.complete !== undefined) completion.unreadablePaths = status.complete ? 0 : status.incomplete?.count || 1;
  const isUnknown = reason === 'ResultUnknown' || !isKnownReason(outcome.reason);

  if (run.populator) {
    const wait = phase === 'Succeeded' ? await giveVolume(pass, run, claim, completion) : undefined;
    if (wait) return wait;
    await dropPrime(pass, run);
  } else if (phase === 'Succeeded' && run.claimUid !== undefined) {
    // Tokens that completed on an earlier claim come along, so that going back to one never touches this claim.
    const known = mergeCompletions(claim && completionsOn(claim, pass.restore.name), status.restored?.completions);
    let completions = withCompletion(known, completion, status.openTokens);
    if (claim) ({ completions } = await writeReceipt(pass, claim, { completions }));
    status.restored = { ...status.restored, claimName: run.claimName, claimUid: run.claimUid, completions };
    status.partiallyRestored = status.openTokens = status.requests = undefined;
  } else if (reason === 'PartiallyRestored' || (isUnknown && !run.dryRun)) {
    status.partiallyRestored = true;
    if (claim) await writeReceipt(pass, claim, { completions: [], partial: true });
  }

  status.completionTime = now;
  if (phase === 'Succeeded' && status.progress) {
    const { filesTotal, bytesTotal } = status.progress;
    status.progress = progressStatus({ ...status.progress, filesDone: filesTotal, bytesDone: bytesTotal }, now);
    if (filesTotal === 0 && bytesTotal === 0) status.progress.summary = '100%';
  }
  const { result, startTime = now } = status;
  const ending = verdictOf(run.outcome ?? outcome);
  pass.afterWrite(() => {
    const labels = { namespace: pass.restore.namespace, phase: ending.phase, reason: ending.reason };
    pass.metrics.runEnded(labels, ageMs(pass, startTime), phase === 'Succeeded' ? (result?.bytesWritten ?? 0) : 0);
    if (ending.phase === 'Failed' && readyOf(pass.restore.status)?.reason !== ending.reason) {
      // The spec has moved on, and the status with it.
      const message = sentence(`the run of runToken ${quote(token)} failed: ${printable(ending.message)}`);
      pass.events.record(subjectOf('Restore', pass.restore), 'Warning', ending.reason, message);
    }
    for (const warning of result?.warningMessages ?? []) {
      pass.events.record(subjectOf('Restore', pass.restore), 'Warning', 'RestoreWarning', warning);
    }
  });
  return undefined;
}

/** Undefined once the claim is bound, or never will be to our volume. */
async function giveVolume(
  pass: Pass,
  run: Run,
  claim: ClaimView | undefined,
  completion: Completion,
): Promise<Verdict | undefined> {
  const prime = await findClaim(pass, primeNameOf(run));
  const volumeName = prime?.spec.volumeName;
  const receipt = claim?.receipts[receiptKey(pass.restore.name)];
  const isReceipted = (name: string | undefined): boolean => receipt?.includes(`"volumeName":"${name}"`) ?? false;
  if (claim?.spec.volumeName && !isReceipted(claim.spec.volumeName)) run.outcome = bypassed(claim);
  else if (claim?.isBound) return undefined;
  else if (!claim || claim.deleting || !prime || !volumeName) {
    run.outcome = {
      reason: 'TargetReplaced',
      message: `claim "${run.claimName}" or its volume was deleted during the run`,
    };
  } else {
    // The receipt first: a claim that is bound without one counts as bypassed.
    if (!isReceipted(volumeName)) await writeReceipt(pass, claim, { completions: [completion], volumeName });
    await handOver(pass, prime, claim);
    return underWay(pass, 'HandingOver', `binding volume "${volumeName}" to claim "${claim.name}"`);
  }
  return undefined;
}

/**
 * The Jobs of runs that have ended are kept a while for their logs, unless one is in the way: a Pod that has finished
 * still keeps its claims from being deleted, and a sidecar keeps the volume mounted. Goes by the stored status only.
 */
export async function tidyJobs(pass: Omit<Pass, 'spec'>): Promise<void> {
  const { client, cluster, restore, config, clock, signal } = pass;
  for (const job of cluster.jobs.byIndex('restore', restore.uid)) {
    if (job.deleting || (isActive(restore) && job.runId === restore.status.run?.id)) continue;
    const isInTheWay = job.claimNames.some((name) => cluster.claims.get(keyOf({ ...job, name }))?.deleting !== false);
    const lingers = cluster.pods
      .byIndex('restore', restore.uid)
      .some((pod) => pod.worker?.jobUid === job.uid && !pod.hasEnded);
    const sinceEndMs = clock.now() - Date.parse(restore.status.completionTime ?? restore.status.startTime ?? '');
    const isOver = !lingers && job.state !== 'Active';
    if (isInTheWay || (!isOver && !(sinceEndMs < SIDECAR_GRACE_MS))) await deleteJob(pass, job);
    else if (!isOver) pass.requeue(SIDECAR_GRACE_MS - sinceEndMs);
    else if (!job.hasTtl) {
      // Not set from the start: a result must not expire while the operator is away.
      const spec = { ttlSecondsAfterFinished: config.worker.ttlSecondsAfterFinished };
      cluster.jobs.accept(await client.patch(JOBS, job, { spec }, { signal }));
    }
  }
}
