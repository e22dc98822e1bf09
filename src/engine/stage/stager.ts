/**
 * Builds a batch in the staging area, as a mirror of the target that holds only what is to be written. A folder that
 * is new is built whole there, and takes one rename to commit.
 */
import { chmodSync, constants, copyFileSync, linkSync, mkdirSync, symlinkSync } from 'node:fs';
import { type CommitBatch, isNew } from '../plan/batches.ts';
import type { ProgressMeter } from '../progress.ts';
import type { Backup } from '../tree/load.ts';
import { unpackPieces } from '../tree/pieces.ts';
import type { Folder, Leaf } from '../tree/tree.ts';
import { ignoringCodes } from '../volume/fs-errors.ts';
import { SETGID, setMetadata } from '../volume/metadata.ts';
import { listNames } from '../volume/names.ts';
import { lstatIfExists } from '../volume/signature.ts';
import { reclaim, removeAll, stagedPath } from '../volume/staging-area.ts';
import type { Target } from '../volume/target.ts';
import type { Warnings } from '../warnings.ts';
import type { WorkQueue } from '../pool/task-queues.ts';
import { naming } from '../tasks/run-batch.ts';
import { type Segment, segmentsOf } from './segments.ts';
import type { SharedPieces } from '../pool/shared-pieces.ts';
import type { StageTask } from '../tasks/task.ts';

export interface StagerInput {
  backup: Backup;
  target: Target;
  batch: CommitBatch;
  /** The folders whose staging areas are open. */
  hosts: ReadonlyMap<Folder, unknown>;
  shared: SharedPieces;
  readBack: boolean;
  warnings: Warnings;
  progress: ProgressMeter;
}

/** Making a file takes about as long as writing this much. */
const FILE_WEIGHT_BYTES = 64 * 1024;

export class Stager {
  readonly #input: StagerInput;
  /** Folders of the mirror that an earlier attempt made. */
  readonly #inherited = new Set<Folder>();

  constructor(input: StagerInput) {
    this.#input = input;
  }

  /** Makes the mirror's folders. */
  *prepare(): WorkQueue {
    yield* this.#prepareFolders();
    this.#input.shared.prepare(this.#downloads());
  }

  /** Downloads the files, in at most `count` stretches of the source's order that take about equally long. */
  download(count: number): { queues: WorkQueue[]; sizeBytes: number } {
    let [sizeBytes, files] = [0, 0];
    for (const leaf of this.#downloads()) {
      sizeBytes += leaf.sizeBytes;
      files++;
    }
    const queueWeight = (sizeBytes + files * FILE_WEIGHT_BYTES) / count;
    const starts: number[] = [];
    let weight = 0;
    for (const leaf of this.#downloads()) {
      if (weight >= starts.length * queueWeight && starts.push(leaf.index) === count) break;
      weight += leaf.sizeBytes + FILE_WEIGHT_BYTES;
    }
    return { queues: starts.map((start, at) => this.#queue(start, starts[at + 1])), sizeBytes };
  }

  *#queue(start: number, end: number | undefined): WorkQueue {
    for (const leaf of this.#input.batch.leaves(start, end)) if (isDownloaded(leaf)) yield* this.#download(leaf);
  }

  /** Reads the files back from the disk. Their final modes and owners come after that, as those may forbid it. */
  *verify(): WorkQueue {
    for (const leaf of this.#downloads()) {
      const [label, path] = [this.#label(leaf), this.#staged(leaf)];
      const segments = segmentsOf(leaf);
      let left = segments.length;
      for (const { offset, lengthBytes, pieces } of segments) {
        yield {
          task: { kind: 'verify', label, path, offset, lengthBytes, pieces },
          done: () => --left === 0 && this.#warn(leaf, setMetadata({ path }, leaf.metadata)),
        };
      }
    }
  }

  /** Makes the symlinks and hard links. */
  *link(): WorkQueue {
    const { batch, target, progress } = this.#input;
    for (const leaf of batch.leaves()) {
      if (isDownloaded(leaf)) continue;
      const { leader } = leaf;
      const path = this.#staged(leaf);
      try {
        if (leader) this.#hardLink(leaf, batch.has(leader) ? this.#staged(leader) : target.at(leader.path), path);
        else {
          symlinkSync(leaf.linkText, path);
          this.#warn(leaf, setMetadata({ symlink: path }, leaf.metadata));
        }
      } catch (error) {
        throw naming({ label: this.#label(leaf) }, error);
      }
      progress.fileDone(leaf.sizeBytes);
      yield;
    }
  }

  /** Everything that was written, for flushing. */
  *paths(): Generator<string> {
    const { batch } = this.#input;
    for (const leaf of batch.leaves()) if (!leaf.isSymlink) yield this.#staged(leaf);
    for (const folder of this.#folders()) yield this.#stagedFolder(folder);
  }

  #hardLink(leaf: Leaf, from: string, path: string): void {
    if (ignoringCodes(['EPERM', 'EMLINK', 'ENOTSUP', 'ENOSYS', 'EXDEV'], () => (linkSync(from, path), true))) return;
    copyFileSync(from, path, constants.COPYFILE_EXCL);
    this.#warn(leaf, ['a hard link could not be made, so the file is a copy', ...setMetadata({ path }, leaf.metadata)]);
  }

  #downloads(): Iterable<Leaf> {
    return this.#input.batch.leaves().filter(isDownloaded);
  }

  #folders(): Folder[] {
    return this.#input.batch.folders.filter(({ plan }) => plan.host && this.#input.hosts.has(plan.host));
  }

  *#prepareFolders(): Generator<undefined> {
    const { backup, batch } = this.#input;
    const inBatch = new Set(batch.folders);
    for (const folder of this.#folders()) {
      const path = this.#stagedFolder(folder);
      const isHost = folder.plan.host === folder;
      const found = isHost || this.#inherited.has(folder.parent!) ? lstatIfExists(path) : undefined;
      if (found?.isDirectory()) {
        this.#inherited.add(folder);
        reclaim(path, 0o700);
        // Whatever else is here would be committed along with a new folder.
        const files = folder.leaves
          .map((index) => backup.tree.leaf(index))
          .filter((leaf) => batch.has(leaf) && isDownloaded(leaf));
        const wanted = new Set(
          [...files, ...folder.folders.values().filter((child) => inBatch.has(child))].map(({ name }) => name),
        );
        for (const name of listNames(path)) if (!wanted.has(name)) removeAll(`${path}/${name}`);
      } else {
        if (found) removeAll(path);
        try {
          mkdirSync(path, 0o700);
        } catch (error) {
          throw naming({ label: folder.path }, error);
        }
      }
      // The mode comes early, as far as it lets us work, because `PerFile` shows the folder long before the end.
      const mode = (isNew(folder) ? folder.plan.metadata!.mode! : 0) & ~SETGID;
      ignoringCodes(['EPERM', 'ENOTSUP', 'ENOSYS'], () => chmodSync(path, mode | 0o700));
      yield;
    }
  }

  *#download(leaf: Leaf): WorkQueue {
    const { target, shared, readBack, progress } = this.#input;
    const path = this.#staged(leaf);
    const segments = segmentsOf(leaf);
    const metadata = readBack ? undefined : leaf.metadata;
    const label = this.#label(leaf);
    const { sizeBytes } = leaf;
    const resumed = this.#inherited.has(leaf.folder) && canResume(path, leaf);
    const oldPath = leaf.action === 'Update' ? target.at(leaf.path) : undefined;
    let left = segments.length;
    for (const segment of segments) {
      const { offset, lengthBytes, pieces } = segment;
      const task: StageTask = { kind: 'stage', label, path, offset, lengthBytes, sizeBytes, pieces, resumed, oldPath };
      if (segments.length === 1) task.metadata = metadata;
      const release = book(segment, task, shared);
      yield {
        task,
        done: ({ refused }) => {
          release?.();
          if (--left > 0) return;
          this.#warn(leaf, metadata && segments.length > 1 ? setMetadata({ path }, metadata) : refused);
          progress.fileDone();
        },
      };
    }
  }

  #warn(leaf: Leaf, refused: readonly string[] = []): void {
    for (const message of refused) this.#input.warnings.add(message, leaf.path);
  }

  #label({ path, via }: Leaf): string {
    return this.#input.backup.placement.origin({ path, via });
  }

  #staged({ folder, path }: Leaf): string {
    return this.#input.target.at(stagedPath(folder.plan.host!.path, path));
  }

  #stagedFolder({ plan, path }: Folder): string {
    return this.#input.target.at(stagedPath(plan.host!.path, path));
  }
}

export function isDownloaded(leaf: Leaf): boolean {
  return !leaf.isSymlink && !leaf.leader;
}

/** Removes what an earlier attempt left at `path`, unless it can be written on. */
function canResume(path: string, leaf: Leaf): boolean {
  const stats = lstatIfExists(path);
  // A file with another link may be one that is already in use on the target.
  const usable = stats?.isFile() === true && stats.nlink === 1 && stats.size <= leaf.sizeBytes;
  if (usable) reclaim(path, 0o600);
  else removeAll(path);
  return usable;
}

/** Marks the pieces of a task that repeat. @returns what to call once the task is done. */
function book(segment: Segment, task: StageTask, shared: SharedPieces): (() => void) | undefined {
  if (shared.isIdle) return undefined;
  const pieces = unpackPieces(segment.pieces);
  const average = segment.lengthBytes / pieces.length;
  const indexes = [...pieces.keys()].filter((index) =>
    shared.book(pieces[index]!, pieces[index]!.sizeBytes ?? average),
  );
  if (indexes.length === 0) return undefined;
  task.shared = indexes;
  return () => {
    for (const index of indexes) shared.release(pieces[index]!);
  };
}
