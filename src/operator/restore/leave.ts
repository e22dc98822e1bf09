/** A worker's leave to commit: giving it, and withdrawing it when an app's Pod may have touched the claim. */
import type { Run } from '../../api/kinds/restore-status.ts';
import { type Directive, LEAVE_ALWAYS } from '../../api/worker-messages.ts';
import { freeClaim, livePods, toleratesUsers, usageIn } from './in-use.ts';
import { type Cause, type Pass, keyIn } from './pass.ts';
import type { Usage } from './usage.ts';
import { type WorkerPod, direct, directiveOf, nudge } from './workers.ts';

/** The part of a directive that gives this leave, or leave for good if the run does not mind who has the claim. */
export function leaveOf(pass: Pass, run: Run, leave: string | undefined): Directive {
  if (toleratesUsers(pass, run)) return { leave: LEAVE_ALWAYS };
  return { leave, quietPeriod: pass.cluster.quietPeriods.current(keyIn(pass, run.claimName)) };
}

/** Withdraws leave if a Pod has the claim, is about to, or has had it since the leave was given. */
export async function reviewLeave(pass: Pass, run: Run, usage: Usage, pod: WorkerPod): Promise<void> {
  const { leave, quietPeriod } = pod.worker.directive;
  if (leave === undefined || toleratesUsers(pass, run)) return;
  const isScaledUp = pass.spec.whenInUse === 'ScaleDown' && usage.workloads.some(({ replicas }) => replicas > 0);
  const wasVisited = quietPeriod !== pass.cluster.quietPeriods.current(keyIn(pass, run.claimName));
  if (usage.pods.length > 0 || isScaledUp || wasVisited) await withdrawLeave(pass, run, pod);
}

async function withdrawLeave(pass: Pass, run: Run, pod: WorkerPod): Promise<void> {
  pass.cluster.quietPeriods.end(keyIn(pass, run.claimName));
  await direct(pass, pod, { leave: undefined });
}

/** Gives the leave that a worker asks for, or says who is in the way. */
export async function answerRequest(
  pass: Pass,
  run: Run,
  usage: Usage,
  pod: WorkerPod,
  request: string,
): Promise<Cause | undefined> {
  // Taken before the Pods are listed, so that one which comes during the listing voids the leave.
  const granted = leaveOf(pass, run, request);
  // The cache is enough to refuse, and to repeat an answer. A first yes needs a fresh list of Pods.
  const isKnown = usage.pods.length > 0 || directiveOf(pass, pod).leave === request;
  const now = isKnown ? usage : usageIn(pass, run.claimName, await livePods(pass, run.claimName));
  const obstacle = await freeClaim(pass, run, now);
  if (obstacle) await withdrawLeave(pass, run, pod);
  else await direct(pass, pod, { ...granted, nudge: nudge(pass) });
  return obstacle;
}
