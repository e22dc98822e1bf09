import { existsSync } from 'node:fs';
import { afterAll } from 'vitest';
import {
  claim,
  conditionOf,
  expect,
  HELD_TREE,
  IMAGE,
  installOperator,
  kube,
  kubectl,
  leaderPod,
  operatorLog,
  operatorMetrics,
  operatorPods,
  RELEASED_CHART,
  resourceOf,
  startHeldRestore,
  test,
  TestNamespace,
  uninstallOperator,
  workload,
} from './support/index.ts';

afterAll(() => installOperator());

test('an upgrade from the first release takes up its runs and their workers mid-way', async ({ ns, backups, skip }) => {
  skip(!existsSync(RELEASED_CHART), "left out: this clone's history lacks the first release");
  await installOperator({ image: { tag: 'release' } }, RELEASED_CHART);
  await ns.apply(claim('scaled'), claim('resumed'), workload('Deployment', 'web', { claim: 'scaled', replicas: 2 }));
  const finish = await startHeldRestore(ns, backups);
  await ns.apply(backups.restore('scaled', { target: { claimName: 'scaled' }, whenInUse: 'ScaleDown' }));
  await ns.apply(backups.restore('resumed', { target: { claimName: 'resumed' } }));
  const names = ['app', 'scaled', 'resumed'];
  const begun = await Promise.all(names.map((name) => ns.waitForRestore(name, ({ status }) => status.pointInTime)));
  expect(begun.map(({ status }) => status.run.step)).toEqual([undefined, undefined, undefined]);
  const workerOf = async (name: string) => (await ns.workers(name)).find(({ metadata }) => !metadata.deletionTimestamp);
  const [scaled, resumed] = [await workerOf('scaled'), await workerOf('resumed')];
  expect(scaled.spec.containers[0].image).toBe('localhost/refloat:release');
  const before = (await operatorPods()).map(({ metadata }) => metadata.uid);

  const proxy = { httpsProxy: backups.gate.url };
  await installOperator({ maxConcurrentRestores: 1, proxy, worker: { defaults: { labels: { release: 'new' } } } });
  expect((await operatorPods()).filter(({ metadata }) => before.includes(metadata.uid))).toEqual([]);
  for (const name of names) await ns.waitForRestore(name, ({ status }) => status.run.step === 'Staging');
  expect((await ns.get('Deployment', 'web')).spec.replicas).toBe(0);
  await ns.apply(claim('other'), backups.restore('next', { target: { claimName: 'other' } }));
  expect(conditionOf(await ns.waitForReason('next', 'Queued')).message).toMatch(/\b1\b/);
  expect(await ns.workers('next', 'Job')).toEqual([]);
  expect(await operatorMetrics()).toMatch(/^refloat_restores_queued 1$/m);

  // One worker is lost, so that a worker of this release goes on with what it left.
  await ns.delete('Pod', resumed.metadata.name);
  await finish();
  for (const [i, name] of names.entries()) {
    const { status } = await ns.waitForReason(name, 'Restored');
    const { id, pointInTime } = begun[i].status.run;
    expect(status.run).toMatchObject({ id, pointInTime, step: 'Ended', attempts: name === 'resumed' ? 2 : 1 });
  }
  expect((await workerOf('scaled')).metadata.uid).toBe(scaled.metadata.uid);
  expect((await workerOf('resumed')).spec.containers[0].image).toBe(IMAGE);
  await ns.waitFor('Deployment', 'web', ({ spec }) => spec.replicas === 2);
  const trees = await Promise.all(names.slice(1).map((name) => ns.readVolume(name)));
  expect(trees).toEqual([HELD_TREE, HELD_TREE]);

  await ns.waitForReason('next', 'Restored');
  const [job] = await ns.workers('next', 'Job');
  expect(job.spec.template.metadata.labels).toMatchObject({ release: 'new' });
  expect(job.spec.template.spec.containers[0].env).toContainEqual({ name: 'HTTPS_PROXY', value: proxy.httpsProxy });
});

test('uninstalling keeps CRDs and objects, and a limited install takes them up and outlives a watched namespace', async ({
  ns,
  backups,
  onTestFinished,
}) => {
  const finish = await startHeldRestore(ns, backups);
  const { uid } = (await ns.get('Restore', 'app')).metadata;

  await uninstallOperator();
  expect(await kubectl(['get', 'crds', '--output=name'])).toMatch(
    /backupsources\.refloat.*restoredrills\.refloat.*restores\.refloat/s,
  );
  expect((await ns.get('Restore', 'app')).metadata.uid).toBe(uid);
  expect(await ns.get('BackupSource', 'prod')).toBeDefined();

  const elsewhere = await TestNamespace.create('not watched');
  onTestFinished(() => elsewhere.dispose());
  await elsewhere.apply(backups.restore('app'));
  const doomed = await TestNamespace.create('watched and deleted');
  onTestFinished(() => doomed.dispose());
  await installOperator({ watchNamespaces: [doomed.name, ns.name] });
  await finish();
  await ns.apply(claim('other'), backups.restore('next', { target: { claimName: 'other' } }));
  await ns.waitForReason('next', 'Restored');

  expect((await elsewhere.get('Restore', 'app')).status).toEqual({ observedGeneration: -1 });
  const asOperator = ['--as', 'system:serviceaccount:refloat-system:refloat'];
  await expect(elsewhere.kubectl(['get', 'pods', ...asOperator])).rejects.toThrow('Forbidden');
  expect((await operatorLog()).filter((line) => /forbidden/i.test(line))).toEqual([]);

  // The namespace takes the operator's Role along, so a new process can never list it.
  await doomed.delete('Namespace', doomed.name);
  await Promise.all((await operatorPods()).map(({ metadata }) => kube.delete(resourceOf('Pod'), metadata)));
  await leaderPod();
  await ns.apply(claim('third'), backups.restore('last', { target: { claimName: 'third' } }));
  await ns.waitForReason('last', 'Restored');
});
