/**
 * The controller of Restores. Changes only enqueue keys; a pass reads what exists, takes the next step, and writes the
 * status once, at its end. Killing the operator between any two writes is harmless.
 */
import { isDeepStrictEqual } from 'node:util';
import { FINALIZER } from '../../api/labels.ts';
import { Controller, KubeError, type ReconcileResult, isNotFound, keyOf } from '../../kube/index.ts';
import {
  type Cluster,
  type OperatorContext,
  RESTORES,
  claimNamesOf,
  departedKey,
  isActive,
  targetNameOf,
} from '../cluster.ts';
import { subjectOf } from '../scale.ts';
import { type RestoreView, restoreView } from '../views.ts';
import { Admission, holdsSlot } from './admission.ts';
import { tidyJobs } from './finish.ts';
import { liveWorkers } from './in-use.ts';
import { type Pass, type Verdict, failed, nowOf, underWay } from './pass.ts';
import { settlePopulator } from './populator.ts';
import { Reports } from './reports.ts';
import { driveRun } from './run.ts';
import { settle } from './settle.ts';
import { eventTypeOf, isKnownReason, readyOf, verdictOf, withVerdict } from './status.ts';
import { refusalCause } from './troubles.ts';
import { deleteJob, setFinalizer } from './workers.ts';

/** Most passes wait for the API server, and 1,000 new Restores each need a write. */
const PASSES_AT_ONCE = 16;
/** No watch tells of a quota or a policy that has changed. */
const REFUSAL_RETRY_MS = 10_000;
/** The caches of a namespace in which the operator has lost its rights never say that the worker has ended. */
const SEE_OFF_MS = 600_000;

export class RestoreController {
  readonly admission: Admission;
  readonly #context: OperatorContext;
  readonly #cluster: Cluster;
  readonly #controller: Controller;
  readonly #reports: Reports;
  readonly #departedAtMs = new Map<string, number>();

  constructor(context: OperatorContext, cluster: Cluster) {
    const { client, clock, log, config, metrics } = context;
    this.#context = context;
    this.#cluster = cluster;
    this.admission = new Admission(config.maxConcurrentRestores, () => cluster.activeRestores());
    this.#reports = new Reports(client, clock, (key) => this.#controller.enqueue(key));
    this.#controller = new Controller({
      name: 'restore',
      reconcile: async (key, signal) => cluster.untilSeen(key.split('/')[0]!) ?? this.#reconcile(key, signal),
      workers: PASSES_AT_ONCE,
      onPass: metrics.passesOf('restore'),
      log,
      clock,
    });
    this.#watch();
  }

  get queueDepth(): number {
    return this.#controller.queueDepth;
  }

  run(signal: AbortSignal): Promise<void> {
    return this.#controller.run(signal);
  }

  #watch(): void {
    const { restores, sources, claims, pods, jobs, workloads } = this.#cluster;
    const enqueue = (namespace: string, name: string | undefined): void => {
      if (name) this.#controller.enqueue(keyOf({ namespace, name }));
    };
    const enqueueBy = (index: string, term: string): void => {
      for (const { namespace, name } of restores.byIndex(index, term)) enqueue(namespace, name);
    };
    const standing = (restore?: RestoreView): unknown[] =>
      restore && isActive(restore) ? [holdsSlot(restore), restore.status.run?.claimName] : [];

    restores.onChange((current, previous, key) => {
      this.#controller.enqueue(key);
      if (previous && this.#cluster.departed.has(departedKey(previous)))
        this.#controller.enqueue(departedKey(previous));
      if (!isDeepStrictEqual(standing(current), standing(previous))) this.#wakeQueue();
      // Others of the same claim may be waiting for this one to fill it.
      const { name = '', namespace = '', spec } = previous ?? {};
      const claimName = spec && targetNameOf(name, spec);
      const isNews = current?.status.observedGeneration !== previous?.status.observedGeneration;
      if (claimName && (isNews || current?.status.phase !== previous?.status.phase)) {
        enqueueBy('claim', keyOf({ namespace, name: claimName }));
      }
    });
    sources.onChange((_, __, key) => enqueueBy('source', key));
    claims.onChange((current, previous, key) => {
      const { namespace = '', populatedBy } = current ?? previous ?? {};
      enqueueBy('claim', key);
      enqueue(namespace, populatedBy);
      for (const source of sources.byIndex('claim', key)) enqueueBy('source', keyOf(source));
      for (const job of jobs.byIndex('claim', key)) enqueue(namespace, job.restoreName);
    });
    pods.onChange((current, previous) => {
      const pod = current ?? previous;
      if (!pod) return;
      enqueue(pod.namespace, pod.worker?.restoreName);
      for (const name of claimNamesOf(pod)) enqueueBy('claim', keyOf({ ...pod, name }));
    });
    jobs.onChange((current, previous) =>
      enqueue((current ?? previous)?.namespace ?? '', (current ?? previous)?.restoreName),
    );
    for (const cache of Object.values(workloads)) {
      cache.onChange((current, previous) => {
        const workload = current ?? previous;
        // Most changes are to a workload's status, of which nothing is kept.
        const isSame = isDeepStrictEqual({ ...current, resourceVersion: '' }, { ...previous, resourceVersion: '' });
        const hasVolumes = [current, previous].some((each) => each?.mounts.length || each?.mountsByOrdinal.length);
        if (workload && hasVolumes && !isSame) enqueueBy('namespace', workload.namespace);
      });
    }
  }

  #wakeQueue(): void {
    for (const key of this.admission.next()) this.#controller.enqueue(key);
  }

  async #reconcile(key: string, signal: AbortSignal): Promise<ReconcileResult> {
    let requeueAfterMs = Infinity;
    const afterWrite: (() => void)[] = [];
    try {
      const restore = this.#cluster.restores.get(key) ?? this.#cluster.departed.get(key);
      if (!restore) {
        this.#reports.forget(key);
        return undefined;
      }
      const pass = {
        ...this.#context,
        cluster: this.#cluster,
        admission: this.admission,
        reports: this.#reports,
        key,
        restore,
        spec: restore.spec,
        status: structuredClone(restore.status),
        signal,
        requeue: (delayMs: number) => void (requeueAfterMs = Math.min(requeueAfterMs, delayMs)),
        afterWrite: (action: () => void) => void afterWrite.push(action),
      };
      const refusal = refusalToRead(restore);
      const verdict = refusal ?? (await decide(pass as Pass));
      if (verdict) await writeStatus(pass, verdict);
      for (const action of afterWrite) action();

      const isRunning = isActive(pass.restore) && !(refusal && restore.deleting && (await abandonRun(pass)));
      if (!isRunning || refusal) this.#reports.forget(key);
      if (!isRunning && pass.restore.finalizers.includes(FINALIZER)) await setFinalizer(pass, false);
      if (restore.isGone) await this.#seeOff(pass);
      else if (!restore.unreadable) await tidyJobs(pass);
    } catch (error) {
      // Something was deleted under the pass. Its watch will tell, but a second look costs little.
      if (!isNotFound(error)) throw error;
      requeueAfterMs = 1000;
    } finally {
      if (this.admission.release(key)) this.#wakeQueue();
    }
    return requeueAfterMs === Infinity ? undefined : { requeueAfterMs };
  }

  /** After a pass over a Restore that is gone. No watch leads to its key, so it is polled until its run has ended. */
  async #seeOff(pass: Omit<Pass, 'spec'>): Promise<void> {
    const { cluster, restore, key, clock } = pass;
    const sinceMs = this.#departedAtMs.get(key) ?? clock.elapsed();
    this.#departedAtMs.set(key, sinceMs);
    if (isActive(restore) && clock.elapsed() - sinceMs < SEE_OFF_MS) return pass.requeue(1000);
    cluster.departed.delete(key);
    this.#departedAtMs.delete(key);
    this.#reports.forget(key);
    this.#wakeQueue();
    for (const job of cluster.jobs.byIndex('restore', restore.uid)) await deleteJob(pass, job);
  }
}

/** A Restore that is not understood only gets conditions that say so. Its run and its workloads stay as they are. */
function refusalToRead({ problem, unreadable }: RestoreView): Verdict | undefined {
  if (unreadable) return failed('StatusUnreadable', `this operator cannot read the status: ${unreadable.problem}`);
  return problem === undefined
    ? undefined
    : failed('InvalidRequest', `this operator cannot read the Restore: ${problem}`);
}

/** Stops the workers of a deleted Restore that is not understood. True once none can write, and the app may come back. */
async function abandonRun(pass: Omit<Pass, 'spec'>): Promise<boolean> {
  const { cluster, restore } = pass;
  for (const job of cluster.jobs.byIndex('restore', restore.uid)) await deleteJob(pass, job);
  return liveWorkers(cluster.pods.byIndex('restore', restore.uid)).length === 0;
}

/** Undefined: the Restore is being deleted, and there is nothing to say. */
async function decide(pass: Pass): Promise<Verdict | undefined> {
  const { status, spec, restore } = pass;
  try {
    const run = isActive(restore) ? status.run : undefined;
    const verdict = run && (await driveRun(pass, run));
    if (verdict) return verdict;
    // A newer release may have had its reasons to keep the app down after an ending that this one does not know.
    const isUnderstood = !status.run?.outcome || isKnownReason(status.run.outcome.reason);
    if (!status.partiallyRestored && isUnderstood) status.scaledDown = undefined;
    if (restore.deleting) return run?.outcome && verdictOf(run.outcome);
    const claimName = targetNameOf(restore.name, spec);
    return await (claimName === undefined ? settlePopulator(pass) : settle(pass, claimName));
  } catch (error) {
    if (!isRefusal(error)) throw error;
    const { reason, message } = refusalCause(error.message);
    if (restore.deleting) {
      // A refusal that lasts must not hold the deletion up.
      status.completionTime = nowOf(pass);
      return failed(reason, `the Restore was deleted, but staged data may remain: ${message}`);
    }
    pass.requeue(REFUSAL_RETRY_MS);
    return underWay(pass, reason, message);
  }
}

/** As opposed to a fault of the API server itself, which is retried and says nothing about the Restore. */
function isRefusal(error: unknown): error is KubeError {
  if (!(error instanceof KubeError)) return false;
  return [400, 403, 422].includes(error.status) || (error.status === 500 && error.message.includes('webhook'));
}

/** The one place that writes a Restore's status. Conflicts if the Restore has changed since the pass read it. */
async function writeStatus(pass: Omit<Pass, 'spec'>, verdict: Verdict): Promise<void> {
  const { client, cluster, events, log, clock, restore, signal } = pass;
  const status = withVerdict(pass.status, verdict, restore.generation, new Date(clock.now()).toISOString());
  if (isDeepStrictEqual(status, restore.status)) return;
  if (restore.isGone) cluster.departed.set(pass.key, (pass.restore = { ...restore, status }));
  else {
    const patch = [
      { op: 'replace', path: '/metadata/resourceVersion', value: restore.resourceVersion },
      { op: 'add', path: '/status', value: { ...status, ...restore.unreadable?.fields } },
    ];
    const stored = await client.patchStatus(RESTORES, restore, patch, { signal });
    cluster.restores.accept(stored);
    pass.restore = restoreView(stored);
  }
  if (verdict.reason === readyOf(restore.status)?.reason) return;
  const message = readyOf(status)?.message ?? '';
  events.record(subjectOf('Restore', restore), eventTypeOf(verdict), verdict.reason, message);
  log.info({ restore: pass.key, phase: verdict.phase, reason: verdict.reason, message }, 'status changed');
}
