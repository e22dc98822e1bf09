/** The Jobs and Pods of a run: finding them, and the few things that the operator does to them. */
import { isDeepStrictEqual } from 'node:util';
import type { BackupSourceSpec } from '../../api/kinds/backup-source.ts';
import type { Run } from '../../api/kinds/restore-status.ts';
import { ANNOTATIONS, FINALIZER, SCHEDULING_GATE } from '../../api/labels.ts';
import type { Directive, Task } from '../../api/worker-messages.ts';
import { EVENTS, JOBS, type Job, PODS, isAlreadyExists } from '../../kube/index.ts';
import { RESTORES } from '../cluster.ts';
import { type ClaimView, type JobView, type Meta, type PodView, type WorkerState, restoreView } from '../views.ts';
import { buildJob, primeNameOf } from './job.ts';
import { type Cause, type Pass, ageMs, keyIn } from './pass.ts';
import { eventTrouble, startTrouble, waitsForVolume } from './troubles.ts';
import type { Usage } from './usage.ts';

export type WorkerPod = PodView & { worker: WorkerState };

export interface Workers {
  job: JobView | undefined;
  /** Oldest first; those of a Job that was replaced too. */
  pods: WorkerPod[];
  /** The Pod whose worker runs or is yet to start. */
  live: WorkerPod | undefined;
}

/** How often a worker that has not heard its directive is nudged. */
export const NUDGE_MS = 3000;
/** A start that takes less than this is not worth a look at the Events. */
const SLOW_START_MS = 4000;
/** Binding a new claim takes seconds with any driver. */
const SLOW_BINDING_MS = 30_000;

export function workersOf({ cluster, restore }: Pass, run: Run, action: Task['action']): Workers {
  const pods = cluster.pods
    .byIndex('restore', restore.uid)
    .filter((pod): pod is WorkerPod => pod.worker?.runId === run.id && pod.worker.action === action)
    .toSorted((a, b) => a.createdAt.localeCompare(b.createdAt));
  return {
    job: cluster.jobs.byIndex('restore', restore.uid).find((job) => job.runId === run.id && job.action === action),
    pods,
    live: pods.findLast((pod) => !pod.hasEnded && !pod.worker.container.terminated),
  };
}

export function hasStarted({ worker: { container } }: WorkerPod): boolean {
  return Boolean(container.running ?? container.terminated?.startedAt);
}

/** Without a source, the Job that cleans up. */
export function jobFor(
  pass: Pass,
  run: Run,
  claim: ClaimView | undefined,
  usage: Usage,
  source?: BackupSourceSpec,
): Job {
  const { restore, spec, status, config } = pass;
  const neighbour = usage.pods.find(({ nodeName }) => nodeName !== undefined) ?? usage.pods[0];
  // Unless it runs beside them, the worker waits for the claim's users to go, and then needs no node of theirs.
  const isBeside = !source || run.dryRun || spec.whenInUse === 'Share';
  const name = run.populator ? claim?.selectedNode : isBeside ? neighbour?.nodeName : undefined;
  const node = name === undefined ? undefined : { name, tolerations: neighbour?.tolerations ?? [] };
  return buildJob({ restore, spec, run, config: config.worker, source, identity: status.appIdentity, node });
}

/** Conflicts unless the Restore is as this pass read it, so it also proves that the pass is not acting on old news. */
export async function setFinalizer(
  pass: Pick<Pass, 'client' | 'cluster' | 'restore' | 'signal'>,
  present: boolean,
): Promise<void> {
  const { client, cluster, restore, signal } = pass;
  const finalizers = [...restore.finalizers.filter((name) => name !== FINALIZER), ...(present ? [FINALIZER] : [])];
  const metadata = { resourceVersion: restore.resourceVersion, finalizers };
  const stored = await client.patch(RESTORES, restore, { metadata }, { signal });
  cluster.restores.accept(stored);
  pass.restore = restoreView(stored);
}

export async function createJob(pass: Pass, job: Job): Promise<void> {
  const { restore, config, client } = pass;
  if (restore.isGone) {
    // It has no owner to be collected with.
    const spec = job.spec && { ...job.spec, ttlSecondsAfterFinished: config.worker.ttlSecondsAfterFinished };
    job = { metadata: { ...job.metadata, ownerReferences: [] }, spec };
  } else {
    // Deleting such a namespace also deletes the operator, or its rights there, and a finalizer would stay for good.
    const couldBlock = config.namespaces.length > 0 || restore.namespace === client.namespace;
    await setFinalizer(pass, restore.finalizers.includes(FINALIZER) || !(restore.deleting || couldBlock));
  }
  await pass.client.create(JOBS, job, { signal: pass.signal }).catch((error: unknown) => {
    if (!isAlreadyExists(error)) throw error;
  });
}

export async function deleteJob({ client, signal }: Pick<Pass, 'client' | 'signal'>, job: JobView): Promise<void> {
  if (!job.deleting) await client.delete(JOBS, job, { uid: job.uid, signal });
}

/** The Pod's directive, with what this pass has already changed in it. */
export function directiveOf({ cluster }: Pass, pod: WorkerPod): Directive {
  const cached = cluster.pods.get(pod);
  return (cached?.uid === pod.uid ? cached.worker?.directive : undefined) ?? pod.worker.directive;
}

/** Changes a worker's directive. With `letStart`, also lets its Pod be scheduled, in the same write. */
export async function direct(pass: Pass, pod: WorkerPod, change: Directive, letStart = false): Promise<void> {
  const directive = directiveOf(pass, pod);
  const text = JSON.stringify({ ...directive, ...change });
  if (!letStart && isDeepStrictEqual(JSON.parse(text), directive)) return;
  const schedulingGates = pod.worker.gates?.filter((name) => name !== SCHEDULING_GATE).map((name) => ({ name }));
  const patch = {
    metadata: { uid: pod.uid, annotations: { [ANNOTATIONS.directive]: text } },
    ...(letStart && { spec: { schedulingGates } }),
  };
  pass.cluster.pods.accept(await pass.client.patch(PODS, pod, patch, { signal: pass.signal }));
}

/** A value for `Directive.nudge` that changes every few seconds, with a pass at each change. */
export function nudge(pass: Pass): number {
  pass.requeue(NUDGE_MS);
  return Math.floor(pass.clock.now() / NUDGE_MS);
}

/**
 * Why the Job has no running worker, if anything is wrong. Refusals and mount failures show only in Events, which are
 * read on demand: watching those of a whole cluster would cost more than all else together. Those up to `since` are
 * about troubles that are over.
 */
export async function whyNotStarted(
  pass: Pass,
  run: Run,
  job: JobView,
  pod: WorkerPod | undefined,
  since = '',
): Promise<Cause | undefined> {
  const waitedMs = ageMs(pass, (pod ?? job).createdAt);
  pass.requeue(waitedMs < 60_000 ? 2000 : 15_000);
  const trouble = pod && startTrouble(pod, pass.config.worker.image);
  if (pod && trouble && !waitsForVolume(pod)) return trouble;
  if (waitedMs < SLOW_START_MS) return undefined;
  const claim = pass.cluster.claims.get(keyIn(pass, run.populator ? primeNameOf(run) : run.claimName));
  if (!pod || !claim || claim.isBound || pod.nodeName !== undefined) return troubleInEvents(pass, pod ?? job, since);
  const slow: Cause = { reason: 'MountFailed', message: `claim "${claim.name}" has not been given a volume yet` };
  return (await troubleInEvents(pass, claim)) ?? (waitedMs > SLOW_BINDING_MS ? slow : undefined);
}

async function troubleInEvents(
  { client, signal }: Pass,
  { namespace, uid }: Meta,
  since = '',
): Promise<Cause | undefined> {
  return eventTrouble(
    await client.list(EVENTS, { namespace, fieldSelector: `involvedObject.uid=${uid}`, signal }),
    since,
  );
}
