import { operatorConfigSchema } from '../../../src/operator/config.ts';
import { reconcileDrill } from '../../../src/operator/drill/reconcile.ts';
import { type Exchange, scriptedApi } from '../../support/scripted-api.ts';

export const { worker } = operatorConfigSchema.parse({ worker: { image: 'refloat' } });

export function drillOf(spec: object = {}, restore: object = {}): any {
  const target = { claimTemplate: { spec: { accessModes: ['ReadWriteOnce'] } } };
  return {
    apiVersion: 'refloat.dev/v1',
    kind: 'RestoreDrill',
    metadata: { name: 'weekly', namespace: 'apps', uid: 'drill-uid', generation: 1, resourceVersion: '1' },
    spec: {
      schedule: '@hourly',
      restore: { sourceRef: { name: 'prod' }, backupSet: 'app', target, ...restore },
      ...spec,
    },
  };
}

/**
 * One drill, and a loopback server that only stores objects. The test plays the Restore controller and the kubelet and
 * moves the clock, which makes hours, crashes and refusals cheap; test/e2e has the real ones.
 */
export async function world(spec: object = {}) {
  const objects = new Map<string, any>([['restoredrills/weekly', drillOf(spec)]]);
  const state = { version: 1, writes: 0, intercept: (_exchange: Exchange): unknown => false };
  const all = (plural: string) =>
    [...objects].filter(([key]) => key.startsWith(`${plural}/`)).map(([, object]) => object);
  const api = await scriptedApi((exchange) => {
    if (state.intercept(exchange)) return;
    const { method, path, body, reply } = exchange;
    const [plural, name = body?.metadata?.name] = path.split('/apps/')[1]!.split('/');
    const key = `${plural}/${name}`;
    if (!name) return reply({ metadata: {}, items: all(plural!) });
    if (method !== 'POST' && !objects.has(key)) return exchange.refuse(404, 'NotFound');
    if (method !== 'GET') state.writes++;
    if (method === 'DELETE') return reply(objects.delete(key));
    if (body)
      objects.set(key, { ...body, metadata: { uid: key, ...body.metadata, resourceVersion: `${++state.version}` } });
    reply(objects.get(key));
  });
  const drill = () => objects.get('restoredrills/weekly');
  const told: string[] = [];
  const transitions = {
    started: () => told.push('started'),
    ended: (_: unknown, run: any) => told.push(run.reason),
    refused: (_: unknown, finding: any) => told.push(finding.reason),
  };
  const pass = () =>
    reconcileDrill(
      { ...api, worker, drill: structuredClone(drill()), nowMs: api.clock.now(), signal: api.stop.signal },
      transitions,
    );
  const time = (offsetMs: number) => new Date(api.clock.now() + offsetMs).toISOString();

  return {
    objects,
    state,
    told,
    all,
    drill,
    client: api.client,
    log: api.log,
    clock: api.clock,
    condition: (type = 'Ready') => drill().status.conditions.find((each: any) => each.type === type),
    /** Runs passes until one writes nothing. */
    settle: async () => {
      for (;;) {
        const before = state.writes;
        const result = await pass();
        if (state.writes === before) return result;
      }
    },
    edit: (change: object) => {
      Object.assign(drill().spec, change);
      drill().metadata.generation++;
    },
    restoreSucceeds: (backupAgeMs = 3_600_000) => {
      all('restores')[0].status = {
        phase: 'Succeeded',
        conditions: [{ type: 'Ready', status: 'True', reason: 'Restored', message: 'done' }],
        pointInTime: time(-backupAgeMs),
        startTime: time(-7000),
        completionTime: time(0),
        result: { created: 3, updated: 0, unchanged: 0, bytesWritten: 2048 },
      };
    },
    restoreSays: (reason: string, also: 'Stalled' | 'Reconciling') => {
      const ready = { type: 'Ready', status: 'False', reason, message: `because of ${reason}.` };
      all('restores')[0].status = { conditions: [ready, { ...ready, type: also, status: 'True' }] };
    },
    checkIs: (containerState: object, conditions: object[] = []) => {
      const status = { conditions, containerStatuses: [{ name: 'check', state: containerState }] };
      objects.set('pods/check', { metadata: { name: 'check', namespace: 'apps' }, status });
    },
    leftOver: () => [...objects.keys()].filter((key) => /^(jobs|restores|persistentvolumeclaims)\//.test(key)),
  };
}
