/** Every row of the benchmark, with its goals. */
import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { type DataSet, MiB, dataSets, pathOf, totalBytes } from './data-sets.ts';
import { firstRequest } from './first-request.ts';
import type { Restorer } from './lab.ts';
import { DELAY_MS } from './nginx.ts';
import { inPod } from './pod.ts';
import type { Bench, Entrant, Timing } from './race.ts';
import { type Figure, type RowResult, ratio } from './report.ts';

export interface Row {
  name: string;
  about: string;
  /** `goals` are the comparisons with restic. `slow` and `cluster` rows run only when they are named. */
  group: 'goals' | 'more' | 'slow' | 'cluster';
  run(bench: Bench): Promise<RowResult>;
}

const MEMORY_GOAL_MIB = 320;

export function rows(scale: number): Row[] {
  const sets = dataSets(scale);
  const { large, small, tiny } = sets;
  return [
    againstRestic(large, 'plain', 0.75),
    againstRestic(small, 'plain', 0.95),
    againstRestic(tiny, 'plain', 1.8),
    againstRestic(large, 'delayed', 0.8),
    againstRestic(small, 'delayed', 1.25),
    againstRestic(tiny, 'delayed', 2),
    fileBarj(large, 1),
    fileBarj(small, 1.3),
    ...[large, small, tiny].map((set) => againstRestic(set, 'tls')),
    ...[large, small, tiny].map(versitygw),
    unsized(sets.unsized, large),
    again(large),
    ...[large, small, tiny].map(threads),
    tenfold(sets.once, sets.tenfold),
    { name: 'start', about: "from a worker's start to its first request", group: 'more', run: firstRequest },
    bzip2(sets.bzip2),
    memory(sets.million, 'a million files of 100 bytes', 512),
    memory(sets.huge, 'one file of 20 GiB', MEMORY_GOAL_MIB),
    ...[large, small, tiny].map((set): Row => ({
      name: set === large ? 'pod' : `pod-${set.name}`,
      about: `${set.name} in a Pod against the command line; needs the test cluster`,
      group: 'cluster',
      run: (bench) => inPod(bench, set),
    })),
  ];
}

function againstRestic(set: DataSet, way: 'plain' | 'delayed' | 'tls', atMost?: number): Row {
  const [suffix, how] = {
    plain: ['', 'HTTP'],
    delayed: ['-20ms', `HTTP, ${DELAY_MS} ms a request`],
    tls: ['-tls', 'TLS'],
  }[way];
  return {
    name: set.name + suffix,
    about: `against restic over ${how}`,
    group: way === 'tls' ? 'more' : 'goals',
    async run({ lab, race }) {
      const timings = await race([
        { name: 'refloat', set, enter: () => lab.refloat(set, way) },
        { name: 'restic', set, enter: () => lab.restic(set, way) },
        ...(way === 'plain' ? [{ name: 'cp -r', set, enter: () => lab.copy(set) }] : []),
      ]);
      return {
        timings,
        figures: [ratio(timings, 'refloat', 'restic', atMost), ratio(timings, 'refloat', 'cp -r'), peak(timings)],
      };
    },
  };
}

function fileBarj(set: DataSet, atMost: number): Row {
  return {
    name: `barj-${set.name}`,
    about: 'File BaRJ (gzip, encrypted, in a folder) against restic with a local repository',
    group: 'goals',
    async run({ lab, race }) {
      const timings = await race([
        { name: 'refloat', set, enter: () => lab.fileBarj(set, 'GZIP') },
        { name: 'restic', set, enter: () => lab.restic(set, 'local') },
      ]);
      return { timings, figures: [ratio(timings, 'refloat', 'restic', atMost), peak(timings)] };
    },
  };
}

function versitygw(set: DataSet): Row {
  return {
    name: `${set.name}-s3`,
    about: 'end to end, with presigned URLs that versitygw checks and serves',
    group: 'more',
    async run({ lab, race }) {
      const timings = await race([{ name: 'refloat', set, enter: () => lab.refloat(set, 's3') }]);
      return { timings, figures: [speed(timings, set), peak(timings)] };
    },
  };
}

function unsized(set: DataSet, sized: DataSet): Row {
  return {
    name: 'unsized',
    about: "large from a manifest without chunk lengths, as the hosted service's is",
    group: 'more',
    async run({ lab, race }) {
      const timings = await race(
        [set, sized].map((one) => ({ name: `refloat, ${one.name}`, set: one, enter: () => lab.refloat(one) })),
      );
      return { timings, figures: [ratio(timings, 'refloat, unsized', 'refloat, large'), peak(timings)] };
    },
  };
}

function again(set: DataSet): Row {
  return {
    name: 'again',
    about: 'large over an equal tree, and after 1% of one file changed in place',
    group: 'more',
    async run({ lab, race }) {
      const downloaded = { fresh: NaN, equal: NaN, changed: NaN };
      const fileBytes = set.sizeOf(0);
      const entrant = (step: keyof typeof downloaded, over?: Entrant['over']): Entrant => ({
        name: `refloat, ${step}`,
        set,
        over,
        enter: async () => withFlags(await lab.refloat(set, 'counted'), '--on-conflict', 'overwrite'),
        after: () => (downloaded[step] = Math.max(downloaded[step] || 0, lab.takeDownloadedBytes())),
      });
      const spoil = (tree: string) => {
        const fd = openSync(join(tree, pathOf(0)), 'r+');
        writeSync(fd, 'x'.repeat(Math.ceil(fileBytes / 100)), Math.floor(fileBytes / 3));
        closeSync(fd);
      };
      const timings = await race([entrant('fresh'), entrant('equal', () => {}), entrant('changed', spoil)]);
      if (downloaded.fresh < totalBytes(set)) throw new Error('nginx did not count every download');
      const figures: Figure[] = [
        ratio(timings, 'refloat, equal', 'refloat, fresh', 0.5),
        { what: 'downloaded over an equal tree', value: downloaded.equal, unit: ' B', atMost: 0 },
        { what: 'downloaded of the changed file', value: (100 * downloaded.changed) / fileBytes, unit: '%', atMost: 5 },
      ];
      return { timings, figures };
    },
  };
}

function threads(set: DataSet): Row {
  return {
    name: `threads-${set.name}`,
    about: 'two threads against one',
    group: 'more',
    async run({ lab, race }) {
      const names = ['refloat, 2 threads', 'refloat, 1 thread'] as const;
      const timings = await race([
        { name: names[0], set, enter: async () => withFlags(await lab.refloat(set), '--threads', '2') },
        { name: names[1], set, enter: async () => withFlags(await lab.refloat(set), '--threads', '1') },
      ]);
      return { timings, figures: [ratio(timings, ...names, 1)] };
    },
  };
}

function tenfold(once: DataSet, tenTimes: DataSet): Row {
  return {
    name: 'tenfold',
    about: '2.5 GiB against 256 MiB, in chunks of 1 MiB',
    group: 'more',
    async run({ lab, race }) {
      const entrants = [tenTimes, once].map((set) => ({
        name: `refloat, ${set.name}`,
        set,
        enter: () => lab.refloat(set),
      }));
      const timings = await race(entrants);
      return { timings, figures: [ratio(timings, 'refloat, tenfold', 'refloat, once', 11), peak(timings)] };
    },
  };
}

function bzip2(set: DataSet): Row {
  return {
    name: 'bzip2',
    about: 'File BaRJ with bzip2, on 16 MiB that do not compress',
    group: 'more',
    async run({ lab, race }) {
      const timings = await race([{ name: 'refloat', set, enter: () => lab.fileBarj(set, 'BZIP2') }]);
      return { timings, figures: [speed(timings, set), peak(timings)] };
    },
  };
}

function memory(set: DataSet, about: string, atMostMiB: number): Row {
  return {
    name: set.name,
    about,
    group: 'slow',
    async run({ lab, race }) {
      const timings = await race([{ name: 'refloat', set, enter: () => lab.refloat(set) }]);
      return { timings, figures: [peak(timings, atMostMiB)] };
    },
  };
}

function withFlags(restorer: Restorer, ...flags: string[]): Restorer {
  return (target) => [...restorer(target), ...flags];
}

function peak(timings: Timing[], atMost = MEMORY_GOAL_MIB): Figure {
  const value = timings.find(({ name }) => name.startsWith('refloat'))?.peakMiB ?? NaN;
  return { what: 'peak memory', value, unit: ' MiB', atMost };
}

function speed([timing]: Timing[], set: DataSet): Figure {
  return {
    what: 'speed, start-up included',
    value: totalBytes(set) / MiB / (timing?.wallSeconds ?? NaN),
    unit: ' MiB/s',
  };
}
