/** Backs up folders to a BackupEngine service. `run.ts` describes the steps. */
import { RefloatError, codeOf, messageOf } from '../api/errors.ts';
import { compileExcludes } from '../api/patterns.ts';
import { ControlPlane, type ControlPlaneOptions, describeIssue } from '../protocol/api-client.ts';
import { readKeys } from '../protocol/keys.ts';
import { backupSummary } from '../protocol/wire.ts';
import { HttpClient } from '../storage/http.ts';
import { fileSecret } from '../storage/secret.ts';
import { Ledger } from './ledger.ts';
import { runBackup } from './run.ts';
import { Scanner } from './scanner.ts';
import { BackupService, keyIdOf } from './service.ts';
import { type BackupResult, type Observer, Tally } from './tally.ts';
import { Uploader } from './uploader.ts';
import { lostAndFoundPatterns, resolveRoots } from './walk.ts';

export type { BackupResult } from './tally.ts';

/** This many uploads fill a gigabit link at 50 ms with chunks of 1 MiB, and hold at most some 150 MiB. */
export const DEFAULT_PARALLEL = 8;

export interface BackupJob extends Observer {
  folders: readonly string[];
  backupSet: string;
  deviceId: string;
  service: ControlPlaneOptions;
  /** The first key in this file encrypts the backup. */
  keyFile: string;
  excludePatterns?: readonly string[];
  /** This many uploads run at once. */
  parallel?: number;
  /** Read also the files that the previous point shows to be unchanged. */
  readAll?: boolean;
  /** Store the point even if a named folder or a mount has lost all of its files since the previous one. */
  allowEmpty?: boolean;
  /** Receives messages that the user should see, but that do not make the point incomplete. */
  onNote?: (message: string) => void;
  /** The files' change times are compared with this clock. */
  nowMs?: () => number;
}

/**
 * Resolves once the point is stored; `result` says whether it lacks anything.
 * @throws RefloatError if no point was made.
 */
export async function backUp(job: BackupJob): Promise<{ pointInTime: string; result: BackupResult }> {
  const { parallel = DEFAULT_PARALLEL, readAll = false, allowEmpty = false, signal } = job;
  const ownPatterns = job.excludePatterns ?? [];
  const { named, roots } = resolveRoots(job.folders, compileExcludes(ownPatterns));
  const excludePatterns = [...ownPatterns, ...lostAndFoundPatterns(roots)];
  const isExcluded = compileExcludes(excludePatterns);
  const [key] = readKeys(fileSecret(job.keyFile));
  const summary = backupSummary.safeParse({
    device_id: job.deviceId,
    backup_set: job.backupSet,
    roots,
    exclude_patterns: excludePatterns,
    key_id: keyIdOf(key),
    plain_sizes: true,
  });
  if (!summary.success) throw new RefloatError('InvalidRequest', describeIssue(summary.error));

  const api = new ControlPlane(job.service);
  const storage = new HttpClient(job.service);
  const service = new BackupService(api, summary.data, signal);
  const ledger = new Ledger();
  const tally = new Tally(job);
  const uploader = new Uploader({
    service,
    storage,
    key,
    parallel,
    retry: job.service.retry,
    signal,
    onStored({ hash, size }) {
      ledger.markStored(hash);
      tally.result.chunksUploaded++;
      tally.result.bytesUploaded += size;
      tally.advance(0, size);
    },
  });
  const scanner = new Scanner(ledger, tally, roots, job.nowMs ?? Date.now);
  const onNote = job.onNote ?? (() => {});
  try {
    const run = { service, uploader, ledger, scanner, tally, named, roots, isExcluded, readAll, allowEmpty, onNote };
    return { pointInTime: await runBackup(run), result: tally.result };
  } catch (error) {
    if (codeOf(error) !== 'ERR_SQLITE_ERROR') throw error;
    const message = `cannot keep the list of files (${messageOf(error)}); point TMPDIR at a writable folder with room`;
    throw new RefloatError('InvalidRequest', message, { cause: error });
  } finally {
    await Promise.all([api.close(), storage.close()]);
    ledger.close();
  }
}
