import { expect, test } from 'vitest';
import { POINT, type World, world } from './world.ts';

async function withPermit() {
  const w = await world();
  w.claim();
  w.restore();
  const pod: string = (await w.worker()).metadata.name;
  expect(w.directive(pod).leave).toBe('start');
  return { w, pod, first: w.directive(pod) };
}

test.for<[string, (w: World) => unknown]>([
  ['a Pod appears', (w) => w.app('app')],
  ['a Pod comes and goes between two passes', (w) => (w.app('brief'), w.remove('pods', 'brief'))],
  ['a Pod appears as the run is cancelled', (w) => (w.edit({ cancel: true }), w.app('app'))],
  ['the operator restarts', (w) => w.restartOperator()],
])('the permit is withdrawn when %s', async ([, happen]) => {
  const { w, pod } = await withPermit();
  w.container(pod, 'Running', { running: { startedAt: POINT } });
  await happen(w);
  await expect.poll(() => w.directive(pod).leave, { timeout: 10_000 }).toBeUndefined();
});

test('the permit is confirmed in the same quiet period if no Pod came', async () => {
  const { w, pod, first } = await withPermit();
  w.report(pod, { commitRequest: 'again' });
  w.container(pod, 'Running', { running: { startedAt: POINT } });
  await w.until(() => w.directive(pod).leave === 'again');
  expect(w.directive(pod).quietPeriod).toBe(first.quietPeriod);
});

test('a Pod that only a fresh list shows withdraws the permit, and ends the quiet period', async () => {
  const { w, pod, first } = await withPermit();
  w.container(pod, 'Running', { running: { startedAt: POINT } });
  w.holdBack('pods');
  w.app('unseen');
  w.report(pod, { commitRequest: 'again' });
  await w.until(() => w.directive(pod).leave === undefined);
  w.remove('pods', 'unseen');
  w.catchUp();
  await w.until(() => w.directive(pod).leave === 'again');
  expect(w.directive(pod).quietPeriod).not.toBe(first.quietPeriod);
});
