/**
 * Ending a run before its worker has a result. A worker that runs is asked to cancel, and clears up after itself.
 * Otherwise the Job is deleted, and if anything may have been staged a second Job removes it, or finishes a commit that
 * had begun. Every step has a deadline or ends with the namespace, so that the finalizer always goes.
 */
import type { Run } from '../../api/kinds/restore-status.ts';
import { type Ending, type Report, isFinal } from '../../api/worker-messages.ts';
import { KubeError } from '../../kube/index.ts';
import type { ClaimView } from '../views.ts';
import { endingOf } from './endings.ts';
import { livePods, liveWorkers } from './in-use.ts';
import { withLoggedEndings } from './lost-results.ts';
import { type Pass, type Verdict, ageMs, isVerdict, nowOf, underWay } from './pass.ts';
import { mayBeCommitting } from './status.ts';
import { deathOf } from './troubles.ts';
import { type Usage, namePods } from './usage.ts';
import { type Workers, createJob, deleteJob, direct, jobFor, nudge, whyNotStarted, workersOf } from './workers.ts';

/** A Pod's status lags its container. After this long, a worker that starts after all finds the cancel waiting. */
const STATUS_LAG_MS = 5000;
/** A worker that has not acknowledged a cancel by then is stopped by the kubelet. */
const DEAF_WORKER_MS = 120_000;
const CLEAN_UP_START_MS = 120_000;

export async function stopRun(
  pass: Pass,
  run: Run,
  claim: ClaimView | undefined,
  usage: Usage,
  { job, live }: Workers,
  report: Report | undefined,
): Promise<Verdict | Ending> {
  const message = run.stop?.message;
  const stopping = (what: string): Verdict => underWay(pass, 'Stopping', `${message}; ${what}`);
  const ended = (state: string): Ending => ({ ok: false, reason: 'Cancelled', message: state });
  // Stored before anything is deleted: the cause may lie in what is deleted.
  if (!pass.restore.status.run?.stop) return stopping('stopping the worker');

  if (live && !live.worker.gates) {
    const cancelledAt = live.worker.directive.cancelledAt ?? nowOf(pass);
    if (report?.stopping) return stopping('the worker is removing what it staged, or finishing its commit');
    await direct(pass, live, { cancelledAt, nudge: nudge(pass) });
    const patienceMs = live.worker.container.running ? DEAF_WORKER_MS : live.nodeName ? STATUS_LAG_MS : 0;
    if (ageMs(pass, cancelledAt) < patienceMs) return stopping('stopping the worker');
  }
  if (job) {
    await deleteJob(pass, job);
    if (live && !run.mayHaveStaged) run.attempts = 0;
    return stopping('stopping the worker');
  }

  const cleaners = await withLoggedEndings(pass, workersOf(pass, run, 'cleanUp'));
  if (isVerdict(cleaners)) return cleaners;
  if (!cleaners.job) {
    const writers = liveWorkers(await livePods(pass, run.claimName)).filter(({ worker }) => worker?.runId === run.id);
    if (writers.length > 0) return stopping(`waiting for ${namePods(writers)} to end`);
  }
  if (!claim || claim.deleting) return ended('the volume goes with its claim');
  if (run.populator || run.dryRun || !run.mayHaveStaged) return ended('the volume is as it was');

  const unclean = (why: string): Ending => {
    const mayBeMixed = mayBeCommitting(pass.status) || pass.spec.commit === 'PerFile';
    const state = mayBeMixed
      ? 'the volume may be part old, part new'
      : 'staged data may remain in its folder ".refloat-restore"';
    return { ...ended(`cleaning up failed (${why}), so ${state}`), targetChanged: mayBeMixed };
  };
  if (!cleaners.job) {
    try {
      await createJob(pass, jobFor(pass, run, claim, usage));
    } catch (error) {
      // Above all, a namespace that is being deleted takes no new Job.
      if (error instanceof KubeError && [403, 404, 422].includes(error.status)) return unclean(error.message);
      throw error;
    }
    return stopping('removing what was staged');
  }

  const ending = cleaners.pods.map(endingOf).find((each) => each && isFinal(each));
  if (ending?.reason === 'Cancelled') {
    const wasCommitting = mayBeCommitting(pass.status);
    return ended(
      `nothing staged is left, and the volume is ${wasCommitting ? 'either as it was or fully restored' : 'as it was'}`,
    );
  }
  const isAboutVolume = ending?.ok || ending?.reason === 'PartiallyRestored' || ending?.reason === 'ResultUnknown';
  if (ending) return isAboutVolume ? ending : unclean(ending.message);
  if (cleaners.live?.worker.container.running) return stopping('removing what was staged');
  const dead = cleaners.pods.findLast((pod) => pod !== cleaners.live);
  const trouble = dead ? deathOf(dead) : await whyNotStarted(pass, run, cleaners.job, cleaners.live);
  pass.requeue(5000);
  if (cleaners.job.state === 'Failed' || ageMs(pass, cleaners.job.createdAt) > CLEAN_UP_START_MS) {
    return unclean(trouble?.message ?? `Job "${cleaners.job.name}" did not run`);
  }
  return stopping(`removing what was staged${trouble ? `, but ${trouble.message}` : ''}`);
}
