import { LABELS } from '../../api/labels.ts';
import type { KubeObject, Resource } from '../../kube/index.ts';
import { Cache, Controller, controllerOf, JOBS, keyOf, nameOfKey } from '../../kube/index.ts';
import { type OperatorContext, RESTORES } from '../cluster.ts';
import { DRILLS } from './drill.ts';
import type { DrillMetrics } from './metrics.ts';
import { reconcileDrill, type Announcements } from './reconcile.ts';

/**
 * Runs drills until the signal is aborted; for the leader only. Drills are few and their passes rare, so a pass reads
 * the API server itself and never acts on a stale copy. The caches only say when to look, and feed the metrics.
 */
export async function runDrills(context: OperatorContext, metrics: DrillMetrics, signal: AbortSignal): Promise<void> {
  const { client, config, events, log, clock } = context;
  const announce: Announcements = {
    started: (drill, run) => events.record(drill, 'Normal', 'Starting', `Run ${run.name} has begun.`),
    refused: (drill, { reason, message }) => events.record(drill, 'Warning', reason, message),
    ended(drill, run) {
      const { namespace, name } = drill.metadata;
      log.info({ namespace, drill: name, run: run.name, verdict: run.verdict, reason: run.reason }, 'drill run ended');
      events.record(drill, run.verdict === 'Passed' ? 'Normal' : 'Warning', run.reason, run.message);
      metrics.runEnded(drill, run);
    },
  };
  const controller = new Controller({
    name: 'drill',
    log,
    clock,
    onPass: context.metrics.passesOf('drill'),
    async reconcile(key) {
      const drill = await client.get(DRILLS, nameOfKey(key), { signal });
      // The garbage collector removes what a deleted drill owns.
      if (!drill || drill.metadata.deletionTimestamp) return undefined;
      return reconcileDrill({ client, worker: config.worker, drill, nowMs: clock.now(), signal }, announce);
    },
  });

  const shared = { client, namespaces: config.namespaces, log, clock };
  const drills = new Cache({ ...shared, resource: DRILLS });
  drills.onChange((current, _, key) => current && controller.enqueue(key));
  const owned = [RESTORES, JOBS].map((resource: Resource) => {
    const cache = new Cache({ ...shared, resource, labelSelector: LABELS.drill, transform: ownerKeyOf });
    cache.onChange((current, previous) => controller.enqueue(current ?? previous ?? ''));
    return cache;
  });

  metrics.read = () => drills.list();
  await Promise.all([controller, drills, ...owned].map((part) => part.run(signal)));
  metrics.read = undefined;
}

function ownerKeyOf(object: KubeObject): string | undefined {
  const owner = controllerOf(object);
  return owner?.kind === DRILLS.kind ? keyOf({ namespace: object.metadata?.namespace, name: owner.name }) : undefined;
}
