/**
 * A run under way. It has one Job, whose name comes from the stored status, so that no pass and no second operator can
 * start another. Each of the Job's Pods is an attempt, held at a scheduling gate until it has been told which backup
 * point to keep to and how much time is left.
 */
import type { Run } from '../../api/kinds/restore-status.ts';
import { ANNOTATIONS } from '../../api/labels.ts';
import { quote } from '../../api/text.ts';
import { type Ending, LEAVE_AT_START, type Report, isFinal } from '../../api/worker-messages.ts';
import { PODS } from '../../kube/index.ts';
import { targetNameOf } from '../cluster.ts';
import type { ClaimView, JobView } from '../views.ts';
import { usableSource } from './begin.ts';
import { endingOf } from './endings.ts';
import { finishRun, recordEnding } from './finish.ts';
import { freeClaim, livePods, liveWorkers, usageIn } from './in-use.ts';
import { answerRequest, leaveOf, reviewLeave } from './leave.ts';
import { inferredEnding, withLoggedEndings } from './lost-results.ts';
import { type Cause, type Pass, type Verdict, ageMs, findClaim, isVerdict, nowOf, pending, underWay } from './pass.ts';
import { bypassed, ensurePrime } from './populator.ts';
import { awaitsPopulator } from './rebuild.ts';
import { specHashOf } from './receipt.ts';
import { progressStatus } from './status.ts';
import { stopRun } from './stop.ts';
import { deathOf, wasOomKilled } from './troubles.ts';
import { type Usage, namePods } from './usage.ts';
import {
  type WorkerPod,
  type Workers,
  createJob,
  deleteJob,
  direct,
  hasStarted,
  jobFor,
  nudge,
  whyNotStarted,
  workersOf,
} from './workers.ts';

const PROGRESS_INTERVAL_MS = 2000;
/** A Secret that is applied along with the Restore is seen in seconds. After this, the kubelet's own pace will do. */
const NUDGE_FOR_CREDENTIAL_MS = 60_000;
/** Once may be bad luck, and the next attempt resumes. */
const MAX_OOM_KILLS = 2;

/** Takes the run one step further. Undefined: it has ended. */
export async function driveRun(pass: Pass, run: Run): Promise<Verdict | undefined> {
  const claim = run.claimUid === undefined ? undefined : await findClaim(pass, run.claimName, run.claimUid);
  if (run.outcome) return finishRun(pass, run, run.outcome, claim);

  const workers = await withLoggedEndings(pass, workersOf(pass, run, 'restore'));
  if (isVerdict(workers)) return workers;
  const report = await hear(pass, run, workers);
  const ending = finalEnding(pass, run, workers);
  if (ending) return finishRun(pass, run, recordEnding(pass, run, ending), claim);

  const usage = usageIn(pass, run.claimName);
  if (workers.live) await reviewLeave(pass, run, usage, workers.live);
  // Staged files belong to whoever staged them.
  if (!run.mayHaveStaged) pass.status.appIdentity = usage.identity ?? pass.status.appIdentity;
  // An app that gets to a new volume first may fill it, and `fsGroup` would then regroup its files.
  if (!run.mayHaveStaged && !run.dryRun && usage.pods.some(({ nodeName }) => nodeName)) run.volumeIsNew = false;
  run.stop ??= causeToStop(pass, run, claim, workers);
  const verdict = run.stop ? undefined : await keepWorking(pass, run, claim, usage, workers, report);
  if (verdict) return verdict;

  const stopped = await stopRun(pass, run, claim, usage, workers, report);
  return isVerdict(stopped) ? stopped : finishRun(pass, run, recordEnding(pass, run, stopped), claim);
}

/** Takes what the workers have said into the status. Gives the report of the live one. */
async function hear(pass: Pass, run: Run, { pods, live }: Workers): Promise<Report | undefined> {
  const { status } = pass;
  const latest = pods.findLast(hasStarted);
  if (latest) await pass.reports.listen(pass.key, latest, pass.signal);
  const heard = pass.reports.last(pass.key, run.id);
  const report = heard?.report;

  const isEmptyVolume = (pod: WorkerPod): boolean => endingOf(pod)?.volumeIsEmpty === true;
  const letStart = pods.filter(({ worker }) => !worker.gates);
  if (pods.some(isEmptyVolume)) run.volumeIsNew = true;
  // An attempt whose Pod has vanished may have done anything.
  run.mayHaveStaged ||= pods.some(hasStarted) || run.attempts > letStart.length;
  run.pointInTime ??= report?.pointInTime ?? pods.map((pod) => endingOf(pod)?.pointInTime).find(Boolean);
  status.pointInTime = run.pointInTime;

  const isLive = live !== undefined && heard?.podUid === live.uid;
  if (!isLive) run.runningMs = Math.max(run.runningMs, report?.runningMs ?? 0);
  if (report?.progress && report.missing === undefined) {
    // Nothing is committed while the worker waits for leave, and a stop must not have to doubt that.
    const progress = report.commitRequest ? { ...report.progress, step: 'Staging' as const } : report.progress;
    const { updatedAt } = status.progress ?? {};
    const isNews = JSON.stringify(progressStatus(progress, updatedAt ?? '')) !== JSON.stringify(status.progress);
    const dueInMs = updatedAt === undefined ? 0 : PROGRESS_INTERVAL_MS - ageMs(pass, updatedAt);
    if (isNews && dueInMs > 0 && isLive) pass.requeue(dueInMs);
    else if (isNews && (dueInMs <= 0 || report.ending?.ok)) {
      status.progress = progressStatus(progress, nowOf(pass));
      run.runningMs = Math.max(run.runningMs, report.runningMs);
    }
  }
  return isLive ? report : undefined;
}

function finalEnding(pass: Pass, run: Run, workers: Workers): Ending | undefined {
  const heard = pass.reports.last(pass.key, run.id);
  const hasVanished = !workers.pods.some(({ uid }) => uid === heard?.podUid);
  const endings = [...workers.pods.map(endingOf), hasVanished ? heard?.report?.ending : undefined];
  const ending = endings.find((each) => each && isFinal(each)) ?? inferredEnding(run, workers);
  if (!ending || ending.complete !== undefined) return ending;
  // An attempt that only finishes a commit has not read the backup point, but one before it has.
  const { complete, incomplete } = endings.findLast((each) => each?.complete !== undefined) ?? {};
  return { complete, incomplete, ...ending };
}

/** Whether the spec still asks for what the run is doing. */
function isWanted({ spec, restore }: Pass, run: Run): boolean {
  const isSameTarget = run.populator ? spec.target.populator : targetNameOf(restore.name, spec) === run.claimName;
  return Boolean(isSameTarget) && specHashOf(spec) === run.specHash && spec.dryRun === run.dryRun;
}

function causeToStop(pass: Pass, run: Run, claim: ClaimView | undefined, { job, pods }: Workers): Cause | undefined {
  const { spec, restore, status } = pass;
  if (restore.deleting) return { reason: 'Cancelled', message: 'the Restore was deleted' };
  if (spec.cancel) {
    run.generation = restore.generation;
    return { reason: 'Cancelled', message: 'the run was cancelled' };
  }
  if (run.claimUid !== undefined && (!claim || claim.deleting)) {
    return { reason: 'TargetReplaced', message: `claim "${run.claimName}" was deleted during the run` };
  }
  if (run.populator && claim?.spec.volumeName) return bypassed(claim);
  if (!run.populator && awaitsPopulator(claim)) {
    return { reason: 'Cancelled', message: `claim "${run.claimName}" has yet to be filled by its populator` };
  }
  // Git taking back a token that was set by hand asks for nothing new, and lets the run finish.
  const isRevert = !spec.dryRun && status.restored?.completions.some(({ token }) => token === spec.runToken);
  const isSuperseded =
    isRevert && !run.dryRun ? !job && !isWanted(pass, run) : spec.runToken !== run.token || !isWanted(pass, run);
  if (isSuperseded) return { reason: 'Cancelled', message: 'the spec was changed' };
  const killed = pods.filter((pod) => pod.worker.jobUid === job?.uid && wasOomKilled(pod));
  return killed.length >= MAX_OOM_KILLS && killed[0] ? deathOf(killed.at(-1) ?? killed[0]) : undefined;
}

/** Undefined: the Job has given up, and `run.stop` says why. */
async function keepWorking(
  pass: Pass,
  run: Run,
  claim: ClaimView | undefined,
  usage: Usage,
  workers: Workers,
  report: Report | undefined,
): Promise<Verdict | undefined> {
  const { job, pods, live } = workers;
  const starting = underWay(pass, 'Starting', `starting Job "${run.jobName}"`);
  const source = usableSource(pass);
  const wanted = isVerdict(source) || !isWanted(pass, run) ? undefined : jobFor(pass, run, claim, usage, source);
  if (!job) {
    if (!wanted) return isVerdict(source) ? source : starting;
    const present = await livePods(pass, run.claimName);
    const obstacle = await freeClaim(pass, run, usageIn(pass, run.claimName, present));
    if (obstacle) return underWay(pass, obstacle.reason, obstacle.message);
    // A Pod at the gate belongs to this run's own Job, which the cache has yet to show.
    if (liveWorkers(present).some(({ worker }) => worker?.gates && worker.runId === run.id)) return starting;
    if (liveWorkers(present).length > 0) {
      return underWay(pass, 'Starting', `waiting for an earlier worker, ${namePods(liveWorkers(present))}, to end`);
    }
    if (run.populator && claim) await ensurePrime(pass, run, claim);
    await createJob(pass, wanted);
    if (pass.spec.runToken === run.token) run.generation = pass.restore.generation;
    return starting;
  }

  // New settings, such as more memory or another node, take effect unless that would interrupt a worker at work.
  const isAtWork = live?.worker.container.running && report?.missing === undefined;
  const isOutdated = wanted && wanted.metadata?.annotations?.[ANNOTATIONS.settings] !== job.settings;
  // Only a dry run or a populator gets here with a complete Job and no result. Neither harms anything by running again.
  const lostResult = job.state === 'Complete' && !live;
  if (job.deleting || (isOutdated && !isAtWork) || lostResult) {
    await deleteJob(pass, job);
    if (live && !live.worker.gates && !hasStarted(live) && !run.mayHaveStaged) run.attempts = 0;
    return starting;
  }

  const dead = pods.findLast((pod) => pod.worker.jobUid === job.uid && pod !== live);
  if (job.state === 'Failed' && !live) {
    run.stop = dead ? deathOf(dead) : { reason: 'WorkerFailed', message: `every Pod of Job "${job.name}" was deleted` };
    return undefined;
  }
  // A sidecar would keep the Pod going, and the Job from trying again.
  if (
    dead &&
    !dead.hasEnded &&
    !dead.deleting &&
    ageMs(pass, dead.worker.container.terminated?.finishedAt ?? '') > 10_000
  ) {
    await pass.client.delete(PODS, dead, { uid: dead.uid, signal: pass.signal });
  }
  if (live?.worker.container.running) return attend(pass, run, usage, live, report);
  return (await awaitAttempt(pass, run, usage, job, live, dead)) ?? starting;
}

async function awaitAttempt(
  pass: Pass,
  run: Run,
  usage: Usage,
  job: JobView,
  live: WorkerPod | undefined,
  dead: WorkerPod | undefined,
): Promise<Verdict | undefined> {
  if (live?.worker.gates && !live.deleting) {
    const obstacle = await freeClaim(pass, run, usage);
    if (obstacle) return underWay(pass, obstacle.reason, obstacle.message);
    // Where a workload could bring a Pod at any moment, even a quick restore asks before it commits.
    const leave = leaveOf(pass, run, usage.workloads.length === 0 ? LEAVE_AT_START : undefined);
    const { pointInTime, runningMs: spentMs, mayHaveStaged: resuming } = run;
    await direct(pass, live, { pointInTime, spentMs, resuming, ...leave }, true);
    run.attempts++;
  }

  const trouble = await whyNotStarted(pass, run, job, live, dead?.createdAt);
  if (trouble) return underWay(pass, trouble.reason, trouble.message);
  if (!dead) return undefined;
  const { reason, message } = deathOf(dead);
  return underWay(pass, reason, `${message}; another attempt follows`);
}

/** Answers a running worker. */
async function attend(
  pass: Pass,
  run: Run,
  usage: Usage,
  pod: WorkerPod,
  report: Report | undefined,
): Promise<Verdict> {
  const problem = pass.reports.last(pass.key, run.id)?.problem;
  if (problem) return underWay(pass, 'WorkerFailed', `the log of Pod "${pod.name}" cannot be read: ${problem}`);
  if (!report) return underWay(pass, 'Starting', `starting Job "${run.jobName}"`);
  if (report.missing !== undefined) {
    const waitedMs = ageMs(pass, pod.worker.container.running?.startedAt ?? pod.createdAt);
    if (waitedMs < NUDGE_FOR_CREDENTIAL_MS) await direct(pass, pod, { nudge: nudge(pass) });
    return pending('CredentialMissing', report.missing);
  }
  if (report.commitRequest !== undefined) {
    const obstacle = await answerRequest(pass, run, usage, pod, report.commitRequest);
    if (obstacle)
      return underWay(pass, obstacle.reason, `the files are staged, but not put in place: ${obstacle.message}`);
  }
  const verb = run.dryRun ? 'planning the restore of' : 'restoring';
  return {
    phase: 'Running',
    reason: 'Restoring',
    message: `${verb} set ${quote(pass.spec.backupSet)} into claim "${run.claimName}"`,
  };
}
