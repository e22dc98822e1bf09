/** Puts the entries of a tree into the database, and reads only the files that may have changed. */
import { type BigIntStats, statSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { MAX_PATH_DEPTH, isWithin } from '../api/paths.ts';
import { quote } from '../api/text.ts';
import type { BackupFile } from '../protocol/wire.ts';
import { ChangeTimes, changeIdOf } from './change-times.ts';
import { createDescriber } from './metadata.ts';
import { type Problem, problemOf } from './problems.ts';
import type { Reporter } from './reporter.ts';
import type { Chunk, ScanDatabase } from './scan-database.ts';
import { type ChunkHandler, FileChunker, statUncached } from './source-file.ts';
import { type WalkEntry, inspect } from './walk.ts';

/** This bounds the JSON of `unreadable`. The service refuses a point with over 16 MiB outside its lists of entries. */
const MAX_UNREADABLE_BYTES = 8 * 1024 * 1024;
/** This bounds the JSON of `skipped` and of `changed`, which count towards the same 16 MiB. */
const MAX_LIST_BYTES = 2 * 1024 * 1024;

export class Scanner {
  /** Counts the changed files for which the list `changed` has no room. */
  unnamedChanges = 0;
  /** Collects the mount points that the walk found. */
  readonly mounts = new Set<string>();
  /** Holds the stats that each root and mount point had when the walk reached it. */
  readonly #topFolders = new Map<string, BigIntStats>();
  /** Holds the paths that were gone when their turn came, until `addRecreated` has looked for them again. */
  readonly #vanished: { path: string; wasFolder: boolean }[] = [];
  #lastFolder: string | undefined;
  readonly #changeTimes: ChangeTimes;
  readonly #database: ScanDatabase;
  readonly #reporter: Reporter;
  readonly #chunker: FileChunker;
  readonly #roots: readonly string[];
  readonly #describe = createDescriber();
  #unreadableBytes = 0;
  readonly #listBytes = { skipped: 0, changed: 0 };

  constructor(database: ScanDatabase, reporter: Reporter, roots: readonly string[], nowMs: () => number) {
    this.#database = database;
    this.#reporter = reporter;
    this.#roots = roots;
    this.#changeTimes = new ChangeTimes(nowMs);
    this.#chunker = new FileChunker(this.#changeTimes);
  }

  async add(entry: WalkEntry): Promise<void> {
    switch (entry.type) {
      case 'file':
        await this.#addFile(entry.path, entry.stats);
        this.#reporter.advance(1, 0);
        break;
      case 'directory':
        this.#database.add('directories', this.#describe(entry.path, entry.stats));
        if (entry.isMount) this.mounts.add(entry.path);
        if (entry.isMount || this.#roots.includes(entry.path)) this.#topFolders.set(entry.path, entry.stats);
        this.#lastFolder = entry.path;
        this.#reporter.result.directories++;
        break;
      case 'symlink':
        this.#database.add('symlinks', { ...this.#describe(entry.path, entry.stats), target: entry.target });
        this.#reporter.result.symlinks++;
        break;
      case 'staging':
        this.#addUnreadable(entry.path);
        this.#addToList('skipped', entry.path);
        break;
      case 'problem':
        this.#reportAbsent(entry.problem);
    }
    await this.#reporter.yieldToEventLoop();
  }

  /** Replaces the entry of a file whose chunks could not all be uploaded, or drops it if it cannot be read. */
  async readAgain(id: number, { path, chunks }: BackupFile, onChunk: ChunkHandler): Promise<void> {
    const record = await this.#read(path, onChunk, id);
    if (!record) {
      this.#database.removeFile(id);
    } else if (!isDeepStrictEqual(record.chunks, chunks)) {
      // A file with the same chunks did not change: it only shared a chunk with one that did.
      this.#reportChanged(path, 'it changed before its upload, and was read again');
    }
  }

  /**
   * Looks again for the paths that had vanished. A program that saves a file by removing it and writing a new one leaves
   * a short gap. A point that lacked the file for that reason would count as complete, and a roll-back would delete it.
   */
  async addRecreated(onChunk: ChunkHandler): Promise<void> {
    for (const { path, wasFolder } of this.#vanished.splice(0)) {
      const entry = inspect(path);
      // The point already lists a folder that vanished just before its names were read.
      if (entry.type === 'directory' || (wasFolder && entry.type !== 'problem')) {
        this.#reportAbsent({ kind: 'unreadable', path, cause: 'it was replaced during the backup' });
      } else if (entry.type === 'file') await this.#read(path, onChunk);
      else await this.add(entry);
    }
  }

  async #addFile(path: string, stats: BigIntStats): Promise<void> {
    const changeId = changeIdOf(stats);
    const link = hardLinkKey(stats);
    const previous = this.#unchangedChunks(path, stats, changeId);
    const hardLink = link === undefined ? undefined : this.#database.linkedFile(link);
    if (previous) {
      this.#database.addFile(this.#record(path, stats, previous, changeId), link);
      this.#reporter.result.unchanged++;
    } else if (hardLink) {
      this.#database.addFile({ ...hardLink, path }, link);
    } else {
      await this.#read(path, (chunk) => {
        this.#reporter.advance(0, chunk.size);
        return this.#reporter.yieldToEventLoop();
      });
    }
  }

  /** Returns the chunks of the previous point, if the change time proves that the file still has them. */
  #unchangedChunks(path: string, stats: BigIntStats, changeId: string): Chunk[] | undefined {
    const chunks = this.#database.previousChunks(path, changeId);
    const kind = chunks && this.#changeTimes.kindOf(path, stats);
    if (kind !== 'network') return kind === 'local' ? chunks : undefined;
    const fresh = statUncached(path);
    return fresh && changeIdOf(fresh) === changeId ? chunks : undefined;
  }

  /** Reads and records a file. Returns undefined if it could not be read. */
  async #read(path: string, onChunk: ChunkHandler, replacedId?: number): Promise<BackupFile | undefined> {
    const result = await this.#chunker.read(path, onChunk);
    if ('error' in result) {
      this.#reportAbsent(problemOf(path, result.error));
      return undefined;
    }
    const { stats, chunks, changed, hasReliableCtime } = result;
    const record = this.#record(path, stats, chunks, hasReliableCtime ? changeIdOf(stats) : undefined);
    this.#database.addFile(record, changed ? undefined : hardLinkKey(stats), replacedId);
    this.#reporter.result.bytesRead += record.size;
    if (changed) this.#reportChanged(path, 'it changed while it was read');
    return record;
  }

  #record(path: string, stats: BigIntStats, chunks: Chunk[], changeId: string | undefined): BackupFile {
    return {
      ...this.#describe(path, stats),
      size: chunks.reduce((sum, chunk) => sum + chunk.size, 0),
      link_group: stats.nlink > 1n ? `${stats.dev}:${stats.ino}` : undefined,
      change_id: changeId,
      chunks,
    };
  }

  #reportChanged(path: string, cause: string): void {
    if (!this.#database.markChanged(path)) return;
    if (!this.#addToList('changed', path)) this.unnamedChanges++;
    this.#reporter.report({ kind: 'changed', path, cause });
  }

  /**
   * Reports a path that the point does not hold. Files of a live folder come and go, so one that was removed only counts
   * as changed. If its whole volume or root went away, the data still exists elsewhere and the point is incomplete.
   */
  #reportAbsent({ kind, path, cause }: Problem): void {
    if (kind === 'changed') {
      const [lost] =
        this.#topFolders.entries().find(([top, stats]) => isWithin(path, top) && !isStillAt(top, stats)) ?? [];
      if (lost === undefined) {
        this.#vanished.push({ path, wasFolder: path === this.#lastFolder });
        return this.#reportChanged(path, cause);
      }
      [kind, cause] = ['unreadable', `${quote(lost)} was unmounted or moved during the backup`];
    }
    this.#addUnreadable(path);
    if (kind === 'special') this.#addToList('skipped', path);
    this.#reporter.report({ kind, path, cause });
  }

  /** Adds a path to one of the point's lists. Returns false if that list is full. */
  #addToList(list: 'skipped' | 'changed', path: string): boolean {
    this.#listBytes[list] += Buffer.byteLength(JSON.stringify(path)) + 1;
    if (this.#listBytes[list] > MAX_LIST_BYTES) return false;
    this.#database.add(list, path);
    return true;
  }

  /** Records a path that a restore must spare. If it is too deep or the list is full, a folder above it is recorded. */
  #addUnreadable(path: string): void {
    if (this.#unreadableBytes > MAX_UNREADABLE_BYTES) return;
    // A restore refuses a point that names any path beyond its limit.
    const named = path.split('/', MAX_PATH_DEPTH + 1).join('/');
    this.#unreadableBytes += Buffer.byteLength(JSON.stringify(named)) + 1;
    const paths = this.#unreadableBytes > MAX_UNREADABLE_BYTES ? this.#roots : [named];
    for (const item of paths) this.#database.add('unreadable', item);
  }
}

function isStillAt(path: string, { dev, ino }: BigIntStats): boolean {
  try {
    const now = statSync(path, { bigint: true });
    return now.dev === dev && now.ino === ino;
  } catch {
    return false;
  }
}

function hardLinkKey(stats: BigIntStats): string | undefined {
  return stats.nlink > 1n ? `${stats.dev}:${changeIdOf(stats)}` : undefined;
}
