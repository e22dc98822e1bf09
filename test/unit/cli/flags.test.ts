import { expect, test } from 'vitest';
import { DEFAULT_OPTIONS, type RestoreOptions } from '../../../src/api/run.ts';
import { newCommand, parseArguments } from '../../../src/cli/command.ts';
import { addSelectionFlags, addSetFlags, addWritingFlags, optionsOf } from '../../../src/cli/restore/option-flags.ts';
import { addSourceFlags } from '../../../src/cli/restore/source-flags.ts';

async function parse(line: string, base?: RestoreOptions) {
  const command = newCommand('restore', '', []);
  for (const add of [addSourceFlags, addSetFlags, addSelectionFlags, addWritingFlags]) add(command);
  await parseArguments(command, line.split(/\s+/));
  return optionsOf(command.opts(), base);
}

const EVERYTHING: Required<Omit<RestoreOptions, 'pointId'>> = {
  backupSet: 'ledger',
  pointInTime: '2026-03-02T04:00:00+01:00',
  includePaths: ['/a', '/b'],
  excludePatterns: ['*.tmp', 'cache'],
  pathMappings: [
    { from: '/a', to: '/' },
    { from: '/b/day=1', to: '/day=2' },
  ],
  subPath: 'pg',
  onConflict: 'KeepNewer',
  deleteMissing: true,
  dryRun: true,
  commit: 'PerFile',
  readBack: true,
  permissionComparison: 'PermissionOnly',
  ownership: { users: { postgres: 999, 0: 1 }, groups: { staff: 50 }, fileMode: 0o600, directoryMode: 0o2750 },
  ifNoBackup: 'StartEmpty',
  ifIncomplete: 'Fail',
  skipSpaceCheck: true,
  threads: 3,
  bandwidthBytesPerSecond: 50 * 1024 ** 2,
  timeoutMs: 5_400_000,
};

test('with no flags, the options are the defaults of a Restore', async () => {
  expect(await parse('--backup-set a')).toEqual({ ...DEFAULT_OPTIONS, backupSet: 'a' });
});

test('every option has a flag', async () => {
  const line = `--backup-set ledger --point-in-time 2026-03-02T04:00:00+01:00 --include-path /a --include-path /b
    --exclude *.tmp --exclude cache --target-mapping /a=/ --target-mapping /b/day=1=/day=2 --sub-path pg
    --on-conflict keep-newer --delete-missing --dry-run --commit per-file --read-back
    --permission-comparison permission-only --map-user postgres=999 --map-user 0=1 --map-group staff=50
    --file-mode 600 --directory-mode 2750 --if-no-backup start-empty --threads 3 --bandwidth-limit 50Mi --timeout 1h30m
    --if-incomplete fail --skip-space-check`;
  expect(await parse(line)).toEqual(EVERYTHING);
});

test("File BaRJ's spellings work", async () => {
  const line = `--prefix db --at-epoch-seconds 1700000000 --dry-run true --delete-missing FALSE --read-back=false
    --permission-comparison PERMISSION_ONLY --target-mapping C:/data=/out`;
  expect(await parse(line)).toMatchObject({
    backupSet: 'db',
    pointInTime: '2023-11-14T22:13:20Z',
    dryRun: true,
    deleteMissing: false,
    readBack: false,
    permissionComparison: 'PermissionOnly',
    pathMappings: [{ from: 'C:/data', to: '/out' }],
  });
});

test('flags override a manifest, and leave the rest of it', async () => {
  expect(await parse('--dry-run false --include-path /c --map-user app=7', EVERYTHING)).toEqual({
    ...EVERYTHING,
    dryRun: false,
    includePaths: ['/c'],
    ownership: { ...EVERYTHING.ownership, users: { postgres: 999, 0: 1, app: 7 } },
  });
});

test.each([
  ['2026-03-02t04:00z', '2026-03-02T04:00:00Z'],
  ['2026-03-02T04:00:00.123456789-0530', '2026-03-02T04:00:00.123456789-05:30'],
])('the time %s is understood', async (typed, pointInTime) => {
  expect(await parse(`--prefix a --point-in-time ${typed}`)).toMatchObject({ pointInTime });
});

test.each([
  ['--dry-run yes', 'Give true or false'],
  ['--delete-missing 0', 'Give true or false'],
  ['--dry-run=', 'Give true or false'],
  ['--point-in-time 2026-03-02T04:00:00', 'Give a time with a zone'],
  ['--point-in-time 2026-02-30T04:00:00Z', 'There is no such time'],
  ['--point-in-time 2026-03-02T04:00:00+25:00', 'There is no such time'],
  ['--at-epoch-seconds 1700000000000', 'Give a whole number from 0'],
  ['--at-epoch-seconds 1 --point-in-time 2026-03-02T04:00:00Z', 'cannot be used with'],
  ['--prefix b', 'cannot be used with'],
  ['--endpoint http://a --backup-source b', 'cannot be used with'],
  ['--on-conflict replace', 'Give one of fail, overwrite, keep, keep-newer'],
  ['--target-mapping /a', 'Give FROM=TO'],
  ['--target-mapping /a=b', 'Give FROM=TO'],
  ['--target-mapping /a=/b=/c', 'Give FROM=TO'],
  ['--threads 0', 'from 1 to 64'],
  ['--threads 1e1', 'from 1 to 64'],
  ['--bandwidth-limit 0', 'above zero'],
  ['--timeout 6', 'such as 90s'],
  ['--file-mode 0999', 'octal'],
  ['--map-user postgres', 'Give NAME=ID'],
  ['--dryrun', "unknown option '--dryrun' (did you mean --dry-run?)"],
  ['--key-store-password=hunter2', "unknown option '--key-store-password'"],
  ['--sub-path=', 'It is empty'],
  ['stray', 'too many arguments'],
])('%s is refused', async (flags, message) => {
  await expect(parse(`--backup-set a ${flags}`)).rejects.toMatchObject({
    reason: 'InvalidRequest',
    message: expect.stringContaining(message),
  });
});
