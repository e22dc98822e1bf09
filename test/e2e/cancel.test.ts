import {
  type Backups,
  type TestNamespace,
  claim,
  conditionOf,
  expect,
  killContainer,
  kube,
  resourceOf,
  test,
  waitFor,
} from './support/index.ts';

const FILES = Object.fromEntries(['a', 'b', 'c', 'd'].map((name) => [`${name}.txt`, `content of ${name}`]));

/** Leaves the Restore `app` with some files staged, and its worker waiting for the others. */
async function startAndHold(ns: TestNamespace, backups: Backups) {
  await backups.backUp(FILES);
  backups.gate.hold({ after: 2 });
  await ns.apply(...backups.source(), claim('data'), backups.restore('app'));
  await backups.gate.waitUntilHeld();
  await ns.waitForReason('app', 'Restoring');
}

test.concurrent('cancel stops the worker and leaves nothing; taking it back runs again', async ({ ns, backups }) => {
  await startAndHold(ns, backups);
  await ns.patch('Restore', 'app', { spec: { cancel: true } });
  const cancelled = await ns.waitForReason('app', 'Cancelled');
  expect(cancelled.status.phase).toBe('Cancelled');
  expect(conditionOf(cancelled).message).toMatch(/was cancelled; what was staged is removed.*as it was/);
  expect(await ns.readVolume('data')).toEqual({});
  expect((await ns.get('Restore', 'app')).metadata.finalizers).toBeUndefined();

  backups.gate.release();
  await ns.patch('Restore', 'app', { spec: { cancel: false } });
  await ns.waitForReason('app', 'Restored');
  await ns.patch('Restore', 'app', { spec: { cancel: true } });
  await ns.waitForReason('app', 'Restored');
});

/** Turns the held run's staging area into that of a commit which has put only the first file in place. */
const BEGIN_COMMIT = `
  const files = ${JSON.stringify(Object.entries(FILES))};
  const area = '.refloat-restore/';
  fs.rmSync(area + 'tree', { recursive: true, force: true });
  fs.mkdirSync(area + 'tree');
  const steps = files.map(([name, content]) => {
    fs.writeFileSync(area + 'tree/' + name, content);
    fs.utimesSync(area + 'tree/' + name, 1, 1);
    return { do: 'put', path: '/' + name, host: '', becomes: content.length + '@1000', replaces: 0 };
  });
  const tally = { created: files.length, updated: 0, unchanged: 0, kept: 0, deleted: 0, bytesWritten: 0, changes: [] };
  const header = { ...JSON.parse(fs.readFileSync(area + 'run.json')), final: true, tally };
  fs.writeFileSync(area + 'journal', [header, ...steps].map((line) => JSON.stringify(line) + os.EOL).join(''));
  fs.renameSync(area + 'tree/a.txt', 'a.txt');`;

test.concurrent('cancel finishes the commit of a killed worker', async ({ ns, backups }) => {
  // A real commit is over too soon to be hit. Downloads stay held, so the files can come only from the staging area.
  await startAndHold(ns, backups);
  await ns.run({ claim: 'data', command: ['node', '-e', BEGIN_COMMIT] });
  const [worker] = await ns.workers('app');
  await killContainer(worker);
  await ns.patch('Restore', 'app', { spec: { cancel: true } });

  const event = await waitFor('the last Event', async () =>
    (await ns.events('app')).find(({ reason }) => ['Restored', 'PartiallyRestored', 'Cancelled'].includes(reason)),
  );
  expect(event).toMatchObject({ reason: 'Restored', message: expect.stringMatching(/finished the commit/i) });
  expect(await ns.readVolume('data')).toEqual(FILES);
});

// Argo CD deletes in the foreground, which takes the Job away before the operator can ask the worker. An operator that
// is limited to namespaces sets no finalizer.
for (const [propagation, finalizers] of [
  ['Foreground', 'kept'],
  ['Background', 'removed'],
] as const) {
  test.concurrent(`deletion (${propagation}, finalizer ${finalizers}) leaves nothing`, async ({ ns, backups }) => {
    await startAndHold(ns, backups);
    if (finalizers === 'removed') await ns.patch('Restore', 'app', { metadata: { finalizers: null } });
    await kube.delete(resourceOf('Restore'), { namespace: ns.name, name: 'app' }, { propagation });
    const event = await waitFor('the last Event', async () =>
      (await ns.events('app')).find(({ reason }) => reason === 'Cancelled'),
    );
    expect(event.message).toMatch(/Restore was deleted.*as it was/);
    expect(await ns.readVolume('data')).toEqual({});
    expect(await ns.get('Restore', 'app')).toBeUndefined();
    await waitFor('the Jobs to go', async () => (await ns.list('Job')).length === 0);
  });
}

test.concurrent('a run keeps neither its claim nor its namespace from being deleted', async ({ ns, backups }) => {
  await startAndHold(ns, backups);
  await ns.apply(claim('other'), backups.restore('other', { target: { claimName: 'other' } }));
  await ns.waitForReason('other', 'Restoring');

  await ns.delete('PersistentVolumeClaim', 'other');
  await ns.waitForReason('other', 'TargetReplaced');
  await ns.delete('Namespace', ns.name);
});
