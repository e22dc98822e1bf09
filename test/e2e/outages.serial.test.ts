import {
  claim,
  expect,
  killContainer,
  kube,
  leaderPod,
  operatorMetrics,
  operatorPods,
  resourceOf,
  restartApiServer,
  startHeldRestore,
  test,
  waitFor,
} from './support/index.ts';

test('an operator killed mid-restore is replaced, and the restore ends with no second worker', async ({
  ns,
  backups,
}) => {
  const finish = await startHeldRestore(ns, backups);
  expect(await operatorPods()).toHaveLength(2);
  const lease = () => kube.get(resourceOf('Lease'), { namespace: 'refloat-system', name: 'refloat' });
  const { holderIdentity } = (await lease()).spec;

  await killContainer(await leaderPod());
  await waitFor('a new leader', async () => (await lease()).spec.holderIdentity !== holderIdentity);
  await finish();

  const metrics = await operatorMetrics();
  expect(metrics).toMatch(/^refloat_leader 1$/m);
  expect(metrics).toContain(`refloat_restore_runs_total{namespace="${ns.name}",phase="Succeeded",reason="Restored"} 1`);
  expect(metrics).toContain(`refloat_restore_written_bytes_total{namespace="${ns.name}"} 2`);
});

test('the operator survives a restart of the API server, which also expires its watches', async ({ ns, backups }) => {
  const finish = await startHeldRestore(ns, backups);
  const { resourceVersion } = (await ns.get('BackupSource', 'prod')).metadata;

  await restartApiServer();
  const watch = () => kube.watch(resourceOf('BackupSource'), { resourceVersion, timeoutSeconds: 2 }).next();
  await expect.poll(() => watch().catch((error) => error.status)).toBe(410);
  await finish();

  const source = { ...backups.backupSource(), metadata: { name: 'later' } };
  await ns.apply(
    source,
    claim('more'),
    backups.restore('next', { sourceRef: { name: 'later' }, target: { claimName: 'more' } }),
  );
  await ns.waitForReason('next', 'Restored');
});
