import { expect, test } from 'vitest';
import { backupSourceSpecSchema } from '../../../src/api/kinds/backup-source.ts';
import { SECRET_KEYS } from '../../../src/api/kinds/backup-source.ts';
import { operatorConfigSchema } from '../../../src/operator/config.ts';
import { buildJob, cleanUpJobNameOf, jobNameOf } from '../../../src/operator/restore/job.ts';
import { runWith, specWith } from './objects.ts';

const SOURCE = { secretRef: { name: 'keys' }, backupEngine: { endpoint: 'https://backups.example', deviceId: 'd' } };

function jobOf({ spec = {}, run = {}, config = {}, source = SOURCE, ...rest }: any = {}): any {
  const plan = {
    restore: { namespace: 'ns', name: 'app', uid: 'uid-app' },
    spec: specWith(spec),
    run: runWith(run),
    config: operatorConfigSchema.parse({ worker: { image: 'refloat:1', ...config } }).worker,
    claimName: 'data',
    ...(source ? { role: 'restore', source: backupSourceSpecSchema.parse(source) } : { role: 'cleanUp' }),
    ...rest,
  };
  return JSON.parse(JSON.stringify(buildJob(plan)));
}

const podOf = (plan?: object) => jobOf(plan).spec.template.spec;
const volumeOf = (plan: object, name: string) => podOf(plan).volumes.find((volume: any) => volume.name === name);

test('a worker is restricted, has no token, and sees only the fixed keys', () => {
  expect(podOf()).toMatchObject({
    automountServiceAccountToken: false,
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [{ securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } } }],
  });
  const { secret } = volumeOf({}, 'secrets');
  expect(secret).toMatchObject({ secretName: 'keys', optional: true });
  expect(secret.items.map(({ key }: any) => key)).toEqual(SECRET_KEYS);
});

const own = (securityContext: object) => ({ worker: { securityContext } });
const isNew = { volumeIsNew: true };
test.each([
  ['nobody known, a volume with data', {}, [65_532, 65_532, undefined]],
  ['nobody known, a new volume', { run: isNew }, [65_532, 65_532, 65_532]],
  ['a dry run on a new volume', { run: { ...isNew, dryRun: true } }, [65_532, 65_532, undefined]],
  ['an app with no fsGroup', { identity: { runAsUser: 999, runAsGroup: 5 } }, [999, 5, undefined]],
  ['the same on a new volume', { identity: { runAsUser: 999, runAsGroup: 5 }, run: isNew }, [999, 5, 5]],
  ['an app with only an fsGroup', { identity: { fsGroup: 7 } }, [65_532, 7, 7]],
  ['its own context before the app', { identity: { fsGroup: 7 }, spec: own({ runAsUser: 1 }) }, [1, 1, undefined]],
  [
    'the app before the defaults',
    { identity: { runAsUser: 2 }, config: { defaults: own({ runAsUser: 3 }).worker } },
    [2, 2, undefined],
  ],
  ['root on a new volume', { spec: own({ runAsUser: 0 }), run: isNew }, [0, 0, undefined]],
])('user, group and fsGroup with %s', (_, plan, expected) => {
  const { runAsUser, runAsGroup, fsGroup, runAsNonRoot, fsGroupChangePolicy } = podOf(plan).securityContext;
  expect([runAsUser, runAsGroup, fsGroup]).toEqual(expected);
  expect([runAsNonRoot, fsGroupChangePolicy]).toEqual([runAsUser !== 0, 'OnRootMismatch']);
});

test('a container may be root with CHOWN', () => {
  const containerSecurityContext = { runAsUser: 0, capabilities: { add: ['CHOWN'] } };
  expect(podOf({ spec: { worker: { containerSecurityContext } } })).toMatchObject({
    securityContext: { runAsNonRoot: false },
    containers: [{ securityContext: { runAsUser: 0, capabilities: { add: ['CHOWN'], drop: ['ALL'] } } }],
  });
});

test('a dry run mounts read-only, and causes no volume to be made', () => {
  expect(volumeOf({ run: { dryRun: true } }, 'target').persistentVolumeClaim).toEqual({
    claimName: 'data',
    readOnly: true,
  });
  expect(volumeOf({ run: { dryRun: true, ...isNew } }, 'target')).toEqual({ name: 'target', emptyDir: {} });
});

test('archives are mounted read-only, through one volume if they lie on the target', () => {
  const on = (claimName: string) => ({ source: { fileBarj: { volume: { claimName } } } });
  expect(volumeOf(on('old'), 'archives').persistentVolumeClaim).toEqual({ claimName: 'old', readOnly: true });
  expect(volumeOf(on('data'), 'archives')).toBeUndefined();
  expect(podOf(on('data')).containers[0].volumeMounts.at(-1)).toMatchObject({ name: 'target', readOnly: true });
});

test('only passing failures and evictions are tried again', () => {
  const [lasting, evicted] = jobOf().spec.podFailurePolicy.rules;
  expect(lasting).toMatchObject({ action: 'FailJob', onExitCodes: { values: [2, 3, 4, 5, 6, 7, 8, 9, 10, 11] } });
  expect(evicted.action).toBe('Ignore');
});

test('the Job that cleans up needs no Secret, no directive, and not the memory limit that was too low', () => {
  const plan = {
    source: null,
    run: { stop: { reason: 'OOMKilled' } },
    spec: { worker: { resources: { limits: { memory: 1 } } } },
  };
  expect(volumeOf(plan, 'secrets')).toBeUndefined();
  expect(podOf(plan).schedulingGates).toBeUndefined();
  expect(podOf(plan).containers[0].resources).toBeUndefined();
});

test("users' labels cannot displace ours, and proxy settings stay text", () => {
  const spec = { worker: { labels: { 'refloat.dev/run': 'mine', 'sidecar.istio.io/inject': 'true' } } };
  const { metadata, spec: pod } = jobOf({ spec, config: { proxy: { httpsProxy: 'http://u:$(X)@proxy' } } }).spec
    .template;
  expect(metadata.labels).toMatchObject({ 'refloat.dev/run': '0123456789', 'sidecar.istio.io/inject': 'true' });
  expect(pod.containers[0].env).toEqual([{ name: 'HTTPS_PROXY', value: 'http://u:$$(X)@proxy' }]);
});

test('the longest name gives Jobs whose Pods have valid host names', () => {
  const jobName = jobNameOf('a.'.repeat(126) + 'z', '0123456789');
  expect(`${cleanUpJobNameOf(runWith({ jobName }))}-abcde`).toMatch(/^[a-z][a-z0-9-]{1,62}$/);
});
