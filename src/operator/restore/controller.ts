/**
 * The controller of Restores. Changes only enqueue keys. A pass observes, decides, applies the actions, and writes the
 * status once. Killing the operator between any two writes is harmless.
 */
import { isDeepStrictEqual } from 'node:util';
import { Controller, KubeError, type ReconcileResult, isNotFound, keyOf } from '../../kube/index.ts';
import { type Cluster, type OperatorContext, claimNamesOf, deletedKey, isActive, targetNameOf } from '../cluster.ts';
import type { RestoreView } from '../views.ts';
import { Admission, holdsSlot } from './admission.ts';
import { apply, writeStatus } from './apply.ts';
import { type Decision, decide } from './decide.ts';
import { LOOKUPS, type Pass, observe } from './observe.ts';
import type { Action, Observed } from './state.ts';
import { WorkerLogs } from './worker-logs.ts';

/** Most passes wait for the API server, and 1,000 new Restores each need a write. */
const PASSES_AT_ONCE = 16;
/** The caches of a namespace in which the operator has lost its rights never say that the worker has ended. */
const DELETED_RUN_TIMEOUT_MS = 600_000;

export class RestoreController {
  readonly admission: Admission;
  readonly #context: OperatorContext;
  readonly #cluster: Cluster;
  readonly #controller: Controller;
  readonly #logs: WorkerLogs;

  constructor(context: OperatorContext, cluster: Cluster) {
    const { client, clock, log, config, metrics } = context;
    this.#context = context;
    this.#cluster = cluster;
    this.admission = new Admission(config.maxConcurrentRestores, () => cluster.activeRestores());
    this.#logs = new WorkerLogs(client, clock, (key) => this.#controller.enqueue(key));
    this.#controller = new Controller({
      name: 'restore',
      reconcile: async (key, signal) => cluster.untilSeen(key.split('/')[0]!) ?? this.#reconcile(key, signal),
      passesAtOnce: PASSES_AT_ONCE,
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
    const slotUse = (restore?: RestoreView): unknown[] =>
      restore && isActive(restore) ? [holdsSlot(restore), restore.status.run?.claimName] : [];

    restores.onChange((current, previous, key) => {
      this.#controller.enqueue(key);
      if (previous && this.#cluster.deletedMidRun.has(deletedKey(previous)))
        this.#controller.enqueue(deletedKey(previous));
      if (!isDeepStrictEqual(slotUse(current), slotUse(previous))) this.#wakeQueue();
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
    jobs.onChange((job, previous) => enqueue((job ?? previous)?.namespace ?? '', (job ?? previous)?.restoreName));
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
    const cluster = this.#cluster;
    try {
      const restore = cluster.restores.get(key) ?? cluster.deletedMidRun.get(key);
      if (!restore) {
        this.#logs.forget(key);
        return undefined;
      }
      const pass = { ...this.#context, cluster, admission: this.admission, logs: this.#logs, key, restore, signal };
      const { status, afterWrite, requeueAfterMs } = await decideAndAct(pass, await observe(pass));
      await writeStatus(pass, status);
      if (!isActive(pass.restore) || restore.unreadable || !restore.spec) this.#logs.forget(key);
      for (const action of afterWrite) await apply(pass, action);
      if (restore.gone) return await this.#finishDeleted(pass, restore.gone.sinceMs);
      return requeueAfterMs === Infinity ? undefined : { requeueAfterMs };
    } catch (error) {
      // Something was deleted under the pass. Its watch will tell, but a second look costs little.
      if (!isNotFound(error)) throw error;
      return { requeueAfterMs: 1000 };
    } finally {
      if (this.admission.release(key)) this.#wakeQueue();
    }
  }

  /** After a pass over a Restore that is gone. No watch leads to its key, so it is polled until its run has ended. */
  async #finishDeleted(pass: Pass, sinceMs: number): Promise<ReconcileResult> {
    const { cluster, restore, key, clock } = pass;
    if (isActive(restore) && clock.elapsed() - sinceMs < DELETED_RUN_TIMEOUT_MS) return { requeueAfterMs: 1000 };
    cluster.deletedMidRun.delete(key);
    this.#logs.forget(key);
    this.#wakeQueue();
    for (const job of cluster.jobs.byIndex('restore', restore.uid)) await apply(pass, { do: 'deleteJob', job });
    return undefined;
  }
}

/** Decides again after each lookup and each refusal, and returns the decision whose actions have all been carried out. */
async function decideAndAct(pass: Pass, observed: Observed, done: Action[] = []): Promise<Decision> {
  const decision = decide(observed);
  const { answers, refusals } = observed;
  let attempted: keyof typeof refusals | undefined;
  try {
    for (const action of decision.actions.filter((each) => !done.some((past) => isDeepStrictEqual(past, each)))) {
      attempted = action.do;
      await apply(pass, action);
      done.push(action);
    }
    if (!('lookup' in decision)) return decision;
    const { kind, name } = decision.lookup;
    attempted = kind;
    observed = { ...observed, answers: { ...answers, [`${kind}/${name}`]: await LOOKUPS[kind](pass, name) } };
  } catch (error) {
    if (!attempted || refusals[attempted] || !isRefusal(error, attempted === 'createJob')) throw error;
    observed = {
      ...observed,
      refusals: { ...refusals, [attempted]: { status: error.status, message: error.message } },
    };
  }
  return decideAndAct(pass, observed, done);
}

/** A fault of the API server itself is no refusal: it is retried, and says nothing about the Restore. */
function isRefusal(error: unknown, isCreate: boolean): error is KubeError {
  if (!(error instanceof KubeError)) return false;
  // A create is answered with 404 if its namespace is gone.
  if (error.status === 404) return isCreate;
  return [400, 403, 422].includes(error.status) || (error.status === 500 && error.message.includes('webhook'));
}
