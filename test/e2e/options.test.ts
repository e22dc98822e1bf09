import { readFileSync } from 'node:fs';
import { describe } from 'vitest';
import { makeCertificate } from '../support/certificate.ts';
import { claim, expect, holds, test } from './support/index.ts';

test.concurrent('a roll-back does what its dry run said, and deletes nothing outside', async ({ ns, backups }) => {
  const outside = { 'outside.txt': 'not ours' };
  const volume = { ...outside, 'dir/b.txt': 'new b', 'dir/c.txt': 'new a', 'dir/d.txt': 'new d' };
  await ns.apply(...backups.source(), claim('data'));
  await Promise.all([backups.backUp({ 'a.txt': 'old a', 'b.txt': 'old b' }), ns.seedVolume('data', volume)]);
  const pathMappings = [{ from: backups.root, to: '/dir' }];
  await ns.apply(backups.restore('app', { onConflict: 'Overwrite', deleteMissing: true, pathMappings, dryRun: true }));

  const planned = await ns.waitForReason('app', 'DryRunComplete');
  expect(holds(planned, 'Stalled')).toBe(true);
  expect(planned.status.result.changes.map(({ action, path }: any) => `${action} ${path}`)).toEqual([
    'Create /dir/a.txt',
    'Update /dir/b.txt',
    'Delete /dir/c.txt',
    'Delete /dir/d.txt',
  ]);
  expect(await ns.readVolume('data')).toEqual(volume);

  await backups.backUp({ 'a.txt': 'made after the dry run' });
  await ns.patch('Restore', 'app', { spec: { dryRun: false } });
  const { status } = await ns.waitForReason('app', 'Restored');
  expect(status.result).toEqual(planned.status.result);
  expect(status).toMatchObject({
    pointInTime: planned.status.pointInTime,
    result: { created: 1, updated: 1, deleted: 2 },
  });
  expect(await ns.readVolume('data')).toEqual({ ...outside, 'dir/a.txt': 'old a', 'dir/b.txt': 'old b' });
});

describe.concurrent('a Restore', () => {
  test('keeps, excludes, maps several folders, commits per file and reads back', async ({ ns, backups }) => {
    await ns.apply(...backups.source(), claim('data'));
    await Promise.all([
      backups.backUp({
        'db/rows': 'rows',
        'db/scratch.tmp': 'junk',
        'etc/conf': 'from the backup',
        'etc/same': 'same',
      }),
      ns.seedVolume('data', {
        'config/conf': 'edited',
        'config/same': 'same',
        'pg/own.tmp': 'excluded',
        'pg/stale': 'x',
      }),
    ]);
    const spec = {
      includePaths: [`${backups.root}/db`, `${backups.root}/etc`],
      pathMappings: [
        { from: `${backups.root}/db`, to: '/pg' },
        { from: `${backups.root}/etc`, to: '/config' },
      ],
      excludePatterns: ['**/*.tmp'],
      onConflict: 'Keep',
      deleteMissing: true,
      permissionComparison: 'Ignore',
      commit: 'PerFile',
      readBack: true,
      threads: 1,
    };
    await ns.apply(backups.restore('app', spec));

    const { status } = await ns.waitForReason('app', 'Restored');
    expect(status.result).toMatchObject({ created: 1, kept: 1, deleted: 1 });
    expect(await ns.readVolume('data')).toEqual({
      'config/conf': 'edited',
      'config/same': 'same',
      'pg/own.tmp': 'excluded',
      'pg/rows': 'rows',
    });
  });

  test('trusts a private CA only once it is in caBundle', async ({ ns, backups }) => {
    const { caBundle, certFile, keyFile } = makeCertificate(backups.dir, [process.env.CLUSTER_HOST_ADDRESS!]);
    const cert = readFileSync(certFile, 'utf8');
    const gate = await backups.openTlsGate({ cert, key: readFileSync(keyFile, 'utf8') });
    await backups.backUp({ 'a.txt': 'over TLS' });
    await ns.apply(backups.secret(), backups.backupSource({}, gate), claim('data'), backups.restore('app'));
    await ns.waitForReason('app', 'CertificateUntrusted');

    await ns.apply(backups.backupSource({ caBundle }, gate));
    await ns.patch('Restore', 'app', { spec: { runToken: 'with-ca' } });
    await ns.waitForReason('app', 'Restored');
    expect(gate.downloads).not.toEqual([]);
    expect(await ns.readVolume('data')).toEqual({ 'a.txt': 'over TLS' });
  });
});
