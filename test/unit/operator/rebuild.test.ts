/** A roll-back and the Restore that fills its claim, in every order in which a rebuild may bring them. */
import { describe, expect, test } from 'vitest';
import { receiptKey, specHashOf } from '../../../src/operator/restore/receipt.ts';
import { runWith, specWith } from './objects.ts';
import { CLAIMS, POINT, REFUSED, RESTORED, type World, world } from './world.ts';

const ROLL_BACK = { pointInTime: '2026-01-01T00:00:00Z', onConflict: 'Overwrite', deleteMissing: true };
const TEMPLATE = { target: { claimTemplate: { metadata: { name: 'data' }, spec: {} } } };
const WAITS = ['ClaimNotFound', 'Queued'];
const ORDERS = ['FRC', 'RFC', 'FCR', 'RCF', 'CFR', 'CRF'];

const reasonOf = async (w: World, name = 'back', passing = WAITS) => (await w.ready(name, passing)).reason;
const jobsOf = (w: World, name: string) => w.all('jobs').filter(({ metadata }) => metadata.name.startsWith(name));
const minutesAgo = (minutes: number) => new Date(Date.now() - minutes * 60_000).toISOString();

/** A claim that the populator "app" filled half an hour ago, and a roll-back that the operator has yet to see. */
async function filled(back: { age: number; spec?: object; marks?: object; status?: object }, appMarks = {}) {
  const w = await world();
  w.stopOperator();
  const spec = { target: { populator: {}, subPath: 'db' } };
  const { uid } = w.populatedClaim().metadata;
  const completion = {
    token: '',
    specHash: specHashOf(specWith(spec)),
    pointInTime: POINT,
    completedAt: minutesAgo(30),
  };
  const annotations = { [receiptKey('app')]: JSON.stringify({ version: 1, claimUid: uid, completions: [completion] }) };
  w.patch(CLAIMS, 'data', { metadata: { annotations, creationTimestamp: minutesAgo(40) }, spec: { volumeName: 'pv' } });
  w.restore(spec);
  w.patch('restores', 'app', { metadata: { annotations: appMarks } });
  w.restore({ ...ROLL_BACK, ...back.spec }, 'back');
  const metadata = { creationTimestamp: minutesAgo(back.age), annotations: back.marks };
  w.patch('restores', 'back', { metadata, status: back.status });
  await w.startOperator();
  return w;
}

describe('beside a populator', () => {
  test.for(ORDERS)('a roll-back stalls until it has a new token: Filler, Roll-back and Claim as %s', async (order) => {
    const w = await world();
    for (const letter of order) {
      if (letter === 'C') w.populatedClaim();
      else if (letter === 'F') w.restore({ target: { populator: {} } });
      else w.restore(ROLL_BACK, 'back');
      if (letter !== 'C') await w.ready(letter === 'F' ? 'app' : 'back', []);
    }
    await w.populatorEnds(RESTORED);
    expect(await w.ready('back', WAITS)).toMatchObject({
      reason: 'RunTokenRequired',
      message: expect.stringContaining('new `runToken`'),
    });
    expect(jobsOf(w, 'back')).toEqual([]);

    w.edit({ runToken: 'meant' }, 'back');
    await w.workerEnds(RESTORED);
    expect(await reasonOf(w)).toBe('Restored');
    w.edit({ runToken: '' }, 'back');
    expect(await reasonOf(w)).toBe('AlreadyRestored');
  });

  test('a roll-back that is applied the moment after runs', async () => {
    const w = await world();
    w.populatedClaim();
    w.restore({ target: { populator: {} } });
    await w.populatorEnds(RESTORED);
    w.restore(ROLL_BACK, 'back');
    expect(await reasonOf(w)).toBe('Starting');
  });

  test('a roll-back stalls after an empty start too', async () => {
    const w = await world();
    w.restore(ROLL_BACK, 'back');
    w.populatedClaim();
    w.restore({ target: { populator: {} }, ifNoBackup: 'StartEmpty' });
    await w.populatorEnds({ ok: true, reason: 'StartedEmpty', message: 'no backup' });
    expect(await reasonOf(w)).toBe('RunTokenRequired');
  });

  test('a dry run waits its turn, and runs for real when it is turned off afterwards', async () => {
    const w = await world();
    w.populatedClaim();
    w.restore({ ...ROLL_BACK, dryRun: true }, 'back');
    expect(await reasonOf(w, 'back', ['ClaimNotFound'])).toBe('Queued');
    w.restore({ target: { populator: {} } });
    await w.populatorEnds(RESTORED);
    await w.workerEnds({ ...RESTORED, reason: 'DryRunComplete' });
    w.edit({ dryRun: false }, 'back');
    expect(await reasonOf(w)).toBe('Starting');
  });

  test('a run that an earlier release began on the unbound claim gives way', async () => {
    const w = await world();
    w.stopOperator();
    const run = runWith({ claimUid: w.populatedClaim().metadata.uid, specHash: specHashOf(specWith(ROLL_BACK)) });
    w.restore(ROLL_BACK, 'back');
    w.patch('restores', 'back', { status: { run, startTime: POINT } });
    w.restore({ target: { populator: {} } });
    await w.startOperator();
    await w.populatorEnds(RESTORED);
    expect([await reasonOf(w), jobsOf(w, 'back')]).toEqual(['Cancelled', []]);
  });

  const wave = (n: number) => ({ 'argocd.argoproj.io/sync-wave': `${n}` });
  const flux = (name: string) => ({ 'kustomize.toolkit.fluxcd.io/name': name });
  const argo = (name: string) => ({ 'argocd.argoproj.io/tracking-id': `shop:refloat.dev/Restore:ns/${name}` });
  const adds = { onConflict: 'Keep', deleteMissing: false };
  test.for<[string, Parameters<typeof filled>[0], object, string]>([
    ['was created before the claim', { age: 50 }, {}, 'RunTokenRequired'],
    ['was created while the claim was filled', { age: 35 }, {}, 'RunTokenRequired'],
    ['only overwrites', { age: 35, spec: { deleteMissing: false } }, {}, 'RunTokenRequired'],
    ['only deletes', { age: 35, spec: { onConflict: 'Keep' } }, {}, 'RunTokenRequired'],
    ['came in a later sync wave', { age: 25, marks: wave(2) }, wave(1), 'RunTokenRequired'],
    ['came in a dependent Kustomization', { age: 25, marks: flux('ops') }, flux('app'), 'RunTokenRequired'],
    ['was applied later by hand', { age: 25 }, flux('app'), 'Starting'],
    ['was committed later to the same Kustomization', { age: 25, marks: flux('app') }, flux('app'), 'Starting'],
    ['was committed later to the same Application', { age: 25, marks: argo('back') }, argo('app'), 'Starting'],
    ['came in another step over an hour later', { age: -31, marks: wave(2) }, wave(1), 'Starting'],
    ['only adds files', { age: 35, spec: adds }, {}, 'Starting'],
    ['keeps to another folder', { age: 35, spec: { target: { claimName: 'data', subPath: 'x' } } }, {}, 'Starting'],
  ])('an operator that was away judges a Restore that %s', async ([, back, appMarks, reason]) => {
    expect(await reasonOf(await filled(back, appMarks))).toBe(reason);
  });

  test.for([
    [{}, 'RunTokenRequired'],
    [{ pointInTime: POINT }, 'Starting'],
  ])('a stalled roll-back that is deleted and applied again with %j gives %s', async ([change, reason]) => {
    const w = await filled({ age: 35 });
    await w.ready('back');
    w.remove('restores', 'back');
    w.restore({ ...ROLL_BACK, ...(change as object) }, 'back');
    expect(await reasonOf(w)).toBe(reason);
  });

  test('only a new token ends the stall, and Git putting the old one back does not', async () => {
    const w = await filled({ age: 35 });
    await w.ready('back');
    w.remove('restores', 'app');
    w.stopOperator();
    await w.startOperator();
    w.edit({ threads: 2, pointInTime: POINT }, 'back');
    expect(await reasonOf(w)).toBe('RunTokenRequired');
    w.edit({ runToken: 'by hand' }, 'back');
    await w.workerEnds(REFUSED);
    w.edit({ runToken: '' }, 'back');
    expect(await reasonOf(w)).toBe('RunTokenRequired');
  });
});

describe('beside a Restore that is no populator', () => {
  test.for<[string, object, object]>([
    ['creates the claim', TEMPLATE, {}],
    ['creates the claim, as the roll-back would', TEMPLATE, TEMPLATE],
    ['puts the latest backup into a new claim', {}, {}],
  ])('a roll-back waits for one that %s, and then stalls', async ([, filler, back]) => {
    const w = await world();
    w.stopOperator();
    w.restore({ ...ROLL_BACK, ...back }, 'back');
    w.restore(filler);
    if (filler !== TEMPLATE) w.claim();
    await w.startOperator();
    await w.workerEnds(RESTORED);
    expect([await reasonOf(w, 'app'), await reasonOf(w), jobsOf(w, 'back')]).toEqual([
      'Restored',
      'RunTokenRequired',
      [],
    ]);
  });

  test('when that one fails, a roll-back that came with it stalls, and one applied afterwards runs', async () => {
    const w = await world();
    w.restore(ROLL_BACK, 'back');
    w.restore(TEMPLATE);
    await w.ready('back');
    await w.workerEnds(REFUSED);
    expect(await reasonOf(w)).toBe('RunTokenRequired');
    w.restore(ROLL_BACK, 'later');
    expect(await reasonOf(w, 'later')).toBe('Starting');
  });

  test('two Restores of a long-lived claim take their turns', async () => {
    const w = await world();
    w.claim();
    w.patch(CLAIMS, 'data', { metadata: { creationTimestamp: POINT } });
    w.restore();
    w.restore(ROLL_BACK, 'back');
    await w.workerEnds(RESTORED);
    await w.workerEnds(RESTORED);
    expect([await reasonOf(w, 'app'), await reasonOf(w)]).toEqual(['Restored', 'Restored']);
  });
});
