/**
 * A backup compares with the previous point, reads what changed, announces the new point, uploads what storage lacks,
 * and completes. Only the last call creates the point, so a backup that dies leaves nothing but chunks for the next.
 *
 * The protocol needs every hash before the first upload, so a new chunk is read twice and hashed both times. A file
 * that changed in between is read once more and uploaded from memory, and then the point is announced again.
 */
import { RefloatError, messageOf } from '../api/errors.ts';
import { count } from '../api/text.ts';
import { ServiceError } from '../protocol/service-error.ts';
import { type Previous, type Scope, filledFolders, listOf, refuseEmptied } from './empty-guard.ts';
import { type Chunk, LISTS, type Ledger } from './ledger.ts';
import type { Scanner } from './scanner.ts';
import type { BackupService, Extras } from './service.ts';
import { rereadChunk } from './source-file.ts';
import type { Tally } from './tally.ts';
import type { Uploader } from './uploader.ts';
import { patternBelow, walk } from './walk.ts';

/** Changing files need two rounds. The others are for an expired session, or for storage that lost a chunk. */
const MAX_ROUNDS = 4;
const SESSION_LOST_STATUSES = new Set([404, 409, 410]);
/** This much of the changing files is buffered in memory for one upload. */
const HELD_BYTES = 32 * 1024 * 1024;

export interface Run {
  service: BackupService;
  uploader: Uploader;
  ledger: Ledger;
  scanner: Scanner;
  tally: Tally;
  /** `named` has every folder that the user named, and `roots` has those that lie in no other. */
  named: readonly string[];
  roots: readonly string[];
  isExcluded: (path: string) => boolean;
  readAll: boolean;
  allowEmpty: boolean;
  onNote: (message: string) => void;
}

/** Returns the time of the new point. */
export async function runBackup(run: Run): Promise<string> {
  const { ledger, scanner, tally, roots } = run;
  tally.begin('Comparing');
  const previous = await loadPrevious(run);
  const scope: Scope = { named: run.named, mounts: scanner.mounts, isExcluded: run.isExcluded };

  tally.begin('Reading');
  for (const root of roots) for (const found of walk(root, run.isExcluded)) await scanner.add(found);

  for (let round = 1; ; round++) {
    ({ count: tally.result.files, bytes: tally.result.bytes } = ledger.totals('files'));
    const doubtful = run.allowEmpty ? [] : refuseEmptied(ledger, scope, previous);
    if (round === 1 && doubtful.length > 0) {
      run.onNote(
        `Found no file in ${listOf(doubtful)}; restoring this point deletes nothing there. Pass --allow-empty once if that is as it should be`,
      );
    }
    const extras: Extras = {
      filled_folders: filledFolders(ledger, scope, doubtful),
      exclude_patterns: doubtful.map((folder) => patternBelow(folder, '*')),
      changed_unnamed: scanner.unnamedChanges || undefined,
    };
    try {
      const pointInTime = await tryRound(run, extras);
      if (pointInTime !== undefined) return pointInTime;
    } catch (error) {
      if (!mayPassInNextRound(error) || round === MAX_ROUNDS) throw error;
    }
    if (round === MAX_ROUNDS) {
      throw new RefloatError('StorageRefused', `storage still lacks chunks after ${count(round, 'round')} of uploads`);
    }
  }
}

function mayPassInNextRound(error: unknown): boolean {
  if (!(error instanceof ServiceError)) return false;
  return SESSION_LOST_STATUSES.has(error.answer.status) && error.answer.code !== 'CHUNK_DAMAGED';
}

/** Without the previous point the backup is slower, but no less complete. */
async function loadPrevious({ service, ledger, tally, readAll, onNote }: Run): Promise<Previous> {
  let hadFiles = false;
  try {
    const filled = await service.listLatest(({ path, size, change_id, chunks, chunk_sizes = [] }) => {
      hadFiles = true;
      tally.advance(1, 0);
      const hashes = chunks ?? [];
      const whole = hashes.length === chunk_sizes.length && chunk_sizes.reduce((sum, part) => sum + part, 0) === size;
      if (readAll || change_id === undefined || !whole) return ledger.addPrevious(path);
      const sized = hashes.map((hash, index) => ({ hash: hash.toLowerCase(), size: chunk_sizes[index]! }));
      ledger.addPrevious(path, change_id, sized);
    });
    return { hadFiles, filled };
  } catch (error) {
    const answer = error instanceof ServiceError ? error.answer : undefined;
    if (answer?.code === 'ROUTE_NOT_FOUND') throw error;
    if (answer?.status === 404) return { hadFiles: false };
    if (!(await spoilsOnlyComparing(error, service))) throw error;
    onNote(`Reading every file, since the previous point cannot be had: ${messageOf(error)}`);
    return { hadFiles: hadFiles || undefined, filled: await service.latestFilledFolders() };
  }
}

/** A token without the right to restore, or a damaged manifest, must not stand in the way of new backups. */
async function spoilsOnlyComparing(error: unknown, service: BackupService): Promise<boolean> {
  if (error instanceof ServiceError) return error.answer.status !== 401;
  const reason = error instanceof RefloatError ? error.reason : undefined;
  return reason === 'SourceUnavailable' ? service.isUp() : reason === 'ServiceRefused' || reason === 'LimitExceeded';
}

/** Returns the point's time, or undefined if files had to be read again and the point must be announced again. */
async function tryRound(run: Run, extras: Extras): Promise<string | undefined> {
  const { service, uploader, ledger, scanner, tally } = run;
  tally.begin('Announcing');
  const lists = Object.fromEntries(LISTS.map((list) => [list, () => ledger.items(list)]));
  ledger.clearNeeded();
  const session = await service.begin(lists, (hash) => ledger.markNeeded(hash), extras);

  tally.begin('Uploading', ledger.totals('needed').bytes);
  await uploader.upload(session, ledger.needed(), (chunk) => rereadChunk(chunk.path, chunk.offset, chunk));
  if (ledger.totals('needed').count === 0) {
    tally.begin('Completing');
    return service.complete(session);
  }

  tally.begin('Uploading');
  const held = new HeldChunks(run);
  for (let next = ledger.nextUnstoredFile(0); next; next = ledger.nextUnstoredFile(next.id)) {
    await scanner.readAgain(next.id, next.file, (chunk, bytes) => held.add(chunk, bytes));
  }
  await held.flush();
  return undefined;
}

/** Buffers the chunks of changing files, and uploads them from memory. */
class HeldChunks {
  readonly #run: Run;
  readonly #held = new Map<string, Buffer>();
  #heldBytes = 0;

  constructor(run: Run) {
    this.#run = run;
  }

  add({ hash, size }: Chunk, bytes: Buffer): Promise<void> | undefined {
    if (!this.#held.has(hash) && !this.#run.ledger.isStored(hash)) {
      this.#held.set(hash, Buffer.from(bytes));
      this.#heldBytes += size;
    }
    return this.#heldBytes >= HELD_BYTES ? this.flush() : this.#run.tally.breathe();
  }

  /** A session signs only its own chunks, so these get a separate one. It is never completed, and makes no point. */
  async flush(): Promise<void> {
    if (this.#held.size === 0) return;
    const { service, uploader, ledger } = this.#run;
    const chunks = Array.from(this.#held, ([hash, bytes]) => ({ hash, size: bytes.length }));
    const file = JSON.stringify({ path: '/changing-files', size: this.#heldBytes, chunks });
    const lacking = new Set<string>();
    const session = await service.begin({ files: () => [file] }, (hash) => lacking.add(hash));
    const missing = chunks.filter(({ hash }) => lacking.has(hash));
    await uploader.upload(session, missing, ({ hash }) => this.#held.get(hash));
    for (const { hash } of chunks) ledger.markStored(hash);
    this.#held.clear();
    this.#heldBytes = 0;
  }
}
