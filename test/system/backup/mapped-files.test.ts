import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { chunkHash } from '../../../src/protocol/blob.ts';
import { backupBed } from '../../support/backup-bed.ts';
import { scratchDir } from '../../support/scratch.ts';

/** Node cannot map a file. This copies each line of its input into the mapping, after a read that faults the page in. */
const WRITER = `
import mmap, os, sys
mapping = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 0)
for line in sys.stdin.buffer:
    if mapping[:] != line: mapping[:] = line
    os.write(1, b".")`;

test.for([
  ['a disk', '/var/tmp', 1],
  ['tmpfs', '/dev/shm', 0],
] as const)('a second write through a mapping on %s reaches the next backup', async ([, parent, unchanged]) => {
  const bed = await backupBed();
  const folder = scratchDir(parent);
  for (const name of ['db', 'other']) writeFileSync(join(folder, name), '---\n');
  const writer = spawn('python3', ['-c', WRITER, join(folder, 'db')]);
  onTestFinished(() => void writer.kill());
  const backUpAfter = async (line: string) => {
    writer.stdin.write(line);
    await once(writer.stdout, 'data');
    // Lets the clock tick, so that the change time is one that a backup relies on.
    await delay(70);
    return bed.backUp({ folders: [folder], nowMs: Date.now });
  };
  await backUpAfter('old\n');
  expect((await backUpAfter('new\n')).result.unchanged).toBe(unchanged);
  expect((await bed.manifest()).files[0].chunks).toEqual([chunkHash(Buffer.from('new\n'))]);
});
