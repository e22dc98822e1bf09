import { Registry } from '@prometheus-io/client';
import { expect, onTestFinished, test } from 'vitest';
import { runDrills } from '../../../src/operator/drill/controller.ts';
import { DrillMetrics } from '../../../src/operator/drill/metrics.ts';
import { ManualClock } from '../../support/clock.ts';
import { worker, world } from './world.ts';

test('a drill outlives a restart of the operator with one Restore and one verdict, and runs again on its schedule', async () => {
  const w = await world({ schedule: '* * * * *' });
  // No watch tells of anything, so only the list at the start and the controller's own timers lead to passes.
  w.state.intercept = ({ query }) => query.watch;
  const clock = new ManualClock();
  const context: any = {
    client: w.client,
    log: w.log,
    clock,
    config: { worker, namespaces: ['apps'] },
    events: { record() {} },
    metrics: { passesOf: () => () => {} },
  };
  const startOperator = () => {
    const stop = new AbortController();
    const running = runDrills(context, new DrillMetrics(new Registry()), stop.signal);
    onTestFinished(() => stop.abort());
    return () => (stop.abort(), running);
  };
  const until = (probe: () => unknown) =>
    expect.poll(() => probe() || clock.advance(1000), { interval: 2, timeout: 15_000 }).toBeTruthy();

  const stopOperator = startOperator();
  await until(() => w.drill().status?.run.step === 'Restoring');
  const { name } = w.drill().status.run;
  await stopOperator();
  w.restoreSucceeds();
  startOperator();

  await until(() => w.all('restores').some(({ metadata }) => metadata.name !== name));
  const { history, run } = w.drill().status;
  expect(history).toMatchObject([{ name, verdict: 'Passed' }]);
  expect(run.startTime.slice(0, 16) > history[0].completionTime.slice(0, 16)).toBe(true);
  expect(w.leftOver()).toEqual([`persistentvolumeclaims/${run.name}`, `restores/${run.name}`]);
});
