/** The latest point is the one that was stored last, whatever any clock says. */
import { expect, onTestFinished, test } from 'vitest';
import { openBackupEngine } from '../../../src/sources/backupengine/index.ts';
import { ROUTES } from '../../../src/protocol/wire.ts';
import { fileSecret } from '../../../src/storage/secret.ts';
import { serviceBed } from '../../support/contracts/service-bed.ts';

const HOUR_MS = 3_600_000;
const YEAR_MS = 365 * 24 * HOUR_MS;

/** A service whose clock the test sets, and the real source in front of it. */
async function clockBed() {
  const bed = await serviceBed();
  const { service } = await bed.replica({ tokenFile: undefined });
  const source = openBackupEngine({
    endpoint: service.url,
    deviceId: 'dev',
    token: fileSecret(service.tokenFile),
    env: {},
  });
  onTestFinished(() => source.close());
  const load = (pointInTime?: string) =>
    source.load(
      { backupSet: 'set', pointInTime, includePaths: [], wants: () => true },
      () => {},
      new AbortController().signal,
    );
  const backUpAt = (time: string) => {
    bed.clock.fixedMs = Date.parse(time);
    return bed.client.backUp({ '/a': [time] }).finally(() => (bed.clock.fixedMs = undefined));
  };
  return { ...bed, load, backUpAt };
}

test.for([
  ['set back', [0, -HOUR_MS]],
  ['once far ahead', [0, YEAR_MS, 0, 0]],
  ['far ahead for the last backup', [0, YEAR_MS]],
  ["ahead of the client's by less than the Date header shows", [0, 900]],
  ['different on each replica', [20_000, -20_000, 10_000, -30_000]],
] as const)('each backup becomes the latest with a clock that is %s', async ([, offsets]) => {
  const { client, clock, load } = await clockBed();
  const times = [];
  for (const [index, offsetMs] of offsets.entries()) {
    clock.offsetMs = offsetMs;
    times.push(await client.backUp({ '/a': [`backup ${index}`] }));
    clock.offsetMs = 0;
    expect((await load()).pointInTime).toBe(times.at(-1));
  }
  for (const time of times) expect((await load(time)).pointInTime).toBe(time);
  const { points } = await client.ok(ROUTES.listPoints, { device_id: 'dev', backup_set: 'set' });
  expect(points.map((point: any) => point.point_in_time)).toEqual(times);
});

test('two backups in one millisecond keep their order', async () => {
  const { backUpAt } = await clockBed();
  const time = '2026-03-02T04:00:00.000Z';
  expect([await backUpAt(time), await backUpAt(time)]).toEqual([time, '2026-03-02T04:00:00.001Z']);
});

test('points in the future are served to a client that can only ask for the present, and a restore warns of them', async () => {
  const { client, clock, load } = await clockBed();
  clock.offsetMs = -HOUR_MS;
  const first = await client.backUp({ '/a': ['first'] });
  expect((await load()).warnings).toEqual([]);
  clock.offsetMs = YEAR_MS;
  await client.backUp({ '/a': ['ahead'] });
  clock.offsetMs = 0;
  const last = await client.backUp({ '/a': ['last'] });

  const now = new Date().toISOString();
  expect(await client.restoreText({ point_in_time: now })).toEqual({
    '/a': 'last',
  });
  const warnings = [{ message: expect.stringContaining(`dated "${last}", in the future`), count: 1 }];
  expect(await load()).toMatchObject({ pointInTime: last, warnings });
  expect(await load(now)).toMatchObject({ pointInTime: first, warnings });
});

test('points that a wrong clock dated still give a warning once their dates have passed', async () => {
  const { load, backUpAt } = await clockBed();
  const day = (number: number) => `2020-03-${number}T04:00:00.500Z`;
  // The clock is ten days ahead for the second backup, and the real time has caught up by the last.
  const times = [];
  for (const number of [10, 21, 12, 25]) times.push(await backUpAt(day(number)));

  const warnings = [
    { message: expect.stringContaining(`${times[2]} was stored when the service's clock showed ${day(12)}`) },
  ];
  expect(await load(day(13))).toMatchObject({ pointInTime: times[0], warnings });
  expect(await load(day(22))).toMatchObject({ pointInTime: times[2], warnings });
  for (const asked of [day(10), day(26), undefined]) expect((await load(asked)).warnings).toEqual([]);
});

test('a time in whole seconds keeps its choice, and names the point that it passes over', async () => {
  const { load, backUpAt } = await clockBed();
  const times = ['00.400', '05.200', '05.700', '09.000', '09.500'].map((seconds) => `2026-03-02T04:00:${seconds}Z`);
  for (const time of times) await backUpAt(time);

  for (const asked of ['2026-03-02T04:00:05Z', '2026-03-02T05:00:05.000+01:00']) {
    expect(await load(asked)).toMatchObject({
      pointInTime: times[0],
      warnings: [{ message: expect.stringContaining(times[2]!) }],
    });
  }
  await expect(load('2026-03-02T04:00:00Z')).rejects.toMatchObject({
    reason: 'BackupNotFound',
    message: expect.stringContaining(`the point ${times[0]} was made within the second`),
  });
  // Nothing is passed over by another second, by a finer time, or by the exact time of a point.
  for (const asked of ['2026-03-02T04:00:06Z', '2026-03-02T04:00:05.300Z', times[3]]) {
    expect((await load(asked)).warnings).toEqual([]);
  }
});
