import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { nextRunMs } from '../../../src/operator/drill/schedule.ts';
import { runs } from '../../support/runs.ts';

const next = (schedule: string, timeZone: string, after: string) =>
  new Date(nextRunMs({ schedule, timeZone }, Date.parse(after))).toISOString().replace(':00.000', '');

describe('nextRunMs', () => {
  test.for([
    ['keeps to the wall clock in winter', '30 3 * * *', 'Europe/Berlin', '2026-01-10T12:00Z', '2026-01-11T02:30Z'],
    ['keeps to the wall clock in summer', '30 3 * * *', 'Europe/Berlin', '2026-07-10T12:00Z', '2026-07-11T01:30Z'],
    ['runs a skipped time at the change', '30 2 * * *', 'Europe/Berlin', '2026-03-28T12:00Z', '2026-03-29T01:00Z'],
    ['runs a skipped time only once', '30 2 * * *', 'Europe/Berlin', '2026-03-29T01:05Z', '2026-03-30T00:30Z'],
    ['runs a repeated time at its first', '30 1 * * *', 'America/New_York', '2026-11-01T00:00Z', '2026-11-01T05:30Z'],
    ['does not run it at its second', '30 1 * * *', 'America/New_York', '2026-11-01T05:31Z', '2026-11-02T06:30Z'],
    ['nor from inside the repeated hour', '30 1 * * *', 'America/New_York', '2026-11-01T06:10Z', '2026-11-02T06:30Z'],
    ['keeps an hourly schedule hourly', '@hourly', 'Europe/Berlin', '2026-10-25T00:05Z', '2026-10-25T01:00Z'],
    ['knows zones off the hour', '@daily', 'Asia/Kathmandu', '2026-01-01T00:00Z', '2026-01-01T18:15Z'],
    ['takes day or weekday', '0 0 15 * MON', 'UTC', '2026-01-01T00:00Z', '2026-01-05T00:00Z'],
    ['waits for a leap day', '0 0 29 2 *', 'UTC', '2026-01-01T00:00Z', '2028-02-29T00:00Z'],
  ])('%s', ([, schedule, zone, after, expected]) => {
    expect(next(schedule!, zone!, after!)).toBe(expected);
  });

  test('is always in the future, around every change of the clocks', async () => {
    const changes = [
      ['Europe/Berlin', '2026-03-29T01:00Z'],
      ['Europe/Berlin', '2026-10-25T01:00Z'],
      ['America/Santiago', '2026-04-05T03:00Z'],
      ['Australia/Lord_Howe', '2026-04-04T15:00Z'],
    ] as const;
    const schedules = fc.constantFrom('* * * * *', '*/20 * * * *', '30 2 * * *', '45 1 * * *', '30 23 * * *', '@daily');
    const property = fc.property(
      fc.constantFrom(...changes),
      schedules,
      fc.integer({ min: -7200, max: 7200 }),
      ([timeZone, change], schedule, offsetSeconds) => {
        const afterMs = Date.parse(change) + offsetSeconds * 1000;
        const waitMs = nextRunMs({ schedule, timeZone }, afterMs) - afterMs;
        return waitMs > 0 && waitMs <= 25 * 3_600_000;
      },
    );
    await fc.assert(property, { seed: 9, numRuns: runs(150) });
  });

  test.for([
    ['61 * * * *', 'UTC', 'schedule "61 * * * *" is not valid: Invalid value for minute: 61'],
    ['0 0 30 2 *', 'UTC', 'names a day that never comes'],
    ['* * * * * *', 'UTC', 'is not valid'],
    ['@daily', 'Mars/Olympus', 'timeZone "Mars/Olympus" is not an IANA zone'],
  ])('names what is wrong with %s in %s', ([schedule, zone, message]) => {
    expect(() => next(schedule!, zone!, '2026-01-01')).toThrow(
      expect.objectContaining({ reason: 'InvalidSchedule', message: expect.stringContaining(message!) }),
    );
  });
});
