/**
 * Compares the tree with the target and decides what happens to each entry. It reads the target and changes nothing.
 * Files that may be equal are handed to the threads, so this is a generator of work.
 */
import { type Stats, readlinkSync, statSync } from 'node:fs';
import type { RestoreOptions } from '../../api/run.ts';
import type { ProgressMeter } from '../progress.ts';
import type { Work } from '../tasks/task.ts';
import type { Backup } from '../tree/load.ts';
import type { Action, Folder, Leaf } from '../tree/tree.ts';
import { owns } from '../volume/identity.ts';
import { NOT_SET, SETGID, isEmpty } from '../volume/metadata.ts';
import { lstatIfExists, signatureOf } from '../volume/signature.ts';
import type { Target } from '../volume/target.ts';
import type { Warnings } from '../warnings.ts';
import { Access, type TargetFolder } from './access.ts';
import { Conflicts } from './conflicts.ts';
import { DeletionScope } from './deletion-scope.ts';
import { Leftovers } from './leftovers.ts';
import { lengthCheck } from './lengths.ts';
import { Permissions, type WantedMetadata } from './permissions.ts';

export interface PlannerInput {
  backup: Backup;
  target: Target;
  options: RestoreOptions;
  warnings: Warnings;
  progress: ProgressMeter;
  /** Whether this run has changed the target already, and so may have made folders that look like the user's. */
  begun: boolean;
}

type WorkQueue = Generator<Work | undefined>;

export class Planner {
  readonly access: Access;
  readonly conflicts: Conflicts;
  readonly #input: PlannerInput;
  readonly #permissions: Permissions;
  readonly #leftovers: Leftovers;
  readonly #checkLength: ReturnType<typeof lengthCheck>;

  constructor(input: PlannerInput) {
    const { backup, target, options, warnings } = input;
    this.#input = input;
    this.access = new Access(target, options.dryRun, warnings);
    this.#permissions = new Permissions(options, target.identity, warnings, backup.snapshot.timeResolutionMs);
    const scope = options.deleteMissing ? new DeletionScope(backup) : undefined;
    this.#leftovers = new Leftovers(target, scope, this.access, warnings);
    this.conflicts = new Conflicts(options.onConflict);
    this.#checkLength = lengthCheck(target);
  }

  *steps(): WorkQueue {
    const { backup, target } = this.#input;
    const { root } = backup.tree;
    // A read-only root is a wish to be obeyed, unless it is the backup's own mode that made it so.
    const mayOpen = target.exists && ((root.record?.mode ?? 0o200) & 0o200) === 0;
    yield* this.#existingFolder(root, this.access.enter('', statSync(target.nearest('')), mayOpen), undefined);
  }

  *#existingFolder(folder: Folder, room: TargetFolder, outerHost: Folder | undefined): WorkQueue {
    const { stats, access } = room;
    const { tree } = this.#input.backup;
    const canHost = access === 'writable' || access === 'closed' || access === 'doubtful';
    folder.plan = {
      state: 'existing',
      signature: stats.ino,
      host: outerHost ?? (canHost ? folder : undefined),
      closedMode: access === 'closed' ? stats.mode & 0o7777 : undefined,
      inheritedGid: stats.mode & SETGID ? stats.gid : undefined,
    };
    for (const index of folder.leaves) yield* this.#leaf(tree.leaf(index), room);
    for (const child of folder.folders.values()) yield* this.#childFolder(child, room);
    const names = (): Set<string> =>
      new Set([...folder.folders.keys(), ...folder.leaves.map((index) => tree.leaf(index).name)]);
    folder.plan.leftovers = yield* this.#leftovers.inFolder(room, names);
    folder.plan.touched ||= folder.plan.leftovers.length > 0;
    this.#mendFolder(folder, room);
  }

  #mendFolder(folder: Folder, room: TargetFolder): void {
    const { target, options, begun } = this.#input;
    const { record, parent } = folder;
    if (!record || (parent && this.#leftovers.isProtected({ ...room, path: parent.path }, folder.name))) return;
    if (!target.exists) {
      folder.plan.metadata = this.#permissions.forNew(wantedForFolder(folder), undefined, folder.plan.inheritedGid);
    } else if (!record.incidental && (begun || options.onConflict !== 'Keep')) {
      const change = this.#permissions.forExisting(wantedForFolder(folder), room.stats);
      folder.plan.mayRetime = owns(target.identity, room.stats);
      if (isEmpty(change) || (room.access === 'readOnlyMount' && !parent)) folder.plan.metadata = {};
      else {
        this.access.willMend(room);
        folder.plan.metadata = change;
      }
    }
  }

  *#childFolder(folder: Folder, room: TargetFolder): WorkQueue {
    const { target } = this.#input;
    const parent = folder.parent!;
    this.#checkLength(folder.path, folder.name);
    const stats = lstatIfExists(target.at(folder.path));
    if (stats?.isDirectory()) {
      const host = target.isMountPoint(folder.path, stats, room.stats) ? undefined : parent.plan.host;
      return yield* this.#existingFolder(folder, this.access.enter(folder.path, stats), host);
    }
    const verdict = stats
      ? this.conflicts.resolve(folder.path, stats, folder.record?.mtimeMs, `is ${describe(stats)}, not a folder`)
      : 'Update';
    if (verdict !== 'Update') {
      this.#block(folder, verdict);
      folder.plan.blockedBy = verdict;
      return;
    }
    if (stats) this.access.willRemove(room, folder.path, stats);
    else this.access.willChange(room);
    parent.plan.touched = true;
    yield* this.#newFolder(folder);
    if (stats) Object.assign(folder.plan, { state: 'replacing', signature: signatureOf(stats) });
  }

  *#newFolder(folder: Folder): WorkQueue {
    const { host, inheritedGid } = folder.parent!.plan;
    const metadata = this.#permissions.forNew(wantedForFolder(folder), undefined, inheritedGid);
    folder.plan = { state: 'new', signature: 0, host, inheritedGid, metadata };
    for (const index of folder.leaves) {
      const leaf = this.#input.backup.tree.leaf(index);
      this.#start(leaf);
      this.#write(leaf, 'Create', undefined);
      yield;
    }
    for (const child of folder.folders.values()) {
      this.#checkLength(child.path, child.name);
      yield* this.#newFolder(child);
    }
  }

  #block(folder: Folder, action: 'Keep' | 'Conflict'): void {
    folder.plan = { state: 'blocked', signature: 0 };
    for (const index of folder.leaves) this.#skip(this.#input.backup.tree.leaf(index), action);
    for (const child of folder.folders.values()) this.#block(child, action);
  }

  *#leaf(leaf: Leaf, room: TargetFolder): WorkQueue {
    const path = this.#start(leaf);
    const fullPath = this.#input.target.at(path);
    const stats = lstatIfExists(fullPath);
    if (!stats) {
      this.access.willChange(room);
      this.#write(leaf, 'Create', undefined);
      return yield;
    }
    // Opening a file that its owner may not read moves its change time, and so does making a link to it.
    leaf.signature = signatureOf(stats, stats.nlink === 1 && leaf.linkGroup === 0 && (stats.mode & 0o400) !== 0);
    if (stats.isDirectory()) return yield* this.#folderInTheWay(leaf, room, stats);
    if (leaf.isSymlink ? !stats.isSymbolicLink() : !stats.isFile()) {
      this.#differs(leaf, room, stats, `is ${describe(stats)}, not a ${leaf.isSymlink ? 'symlink' : 'file'}`);
    } else if (leaf.isSymlink) {
      if (readlinkSync(fullPath, 'buffer').equals(Buffer.from(leaf.linkText))) this.#equal(leaf, room, stats);
      else this.#differs(leaf, room, stats, 'points elsewhere');
    } else if (stats.size !== leaf.sizeBytes) {
      this.#differs(leaf, room, stats, 'has other content');
    } else {
      const { sizeBytes, packedPieces: pieces } = leaf;
      const label = this.#input.backup.placement.origin({ path, via: leaf.via });
      return yield {
        task: {
          kind: 'compare',
          label,
          path: fullPath,
          pieces,
          lengthBytes: sizeBytes,
          mayUnlock: !this.#input.options.dryRun,
        },
        done: ({ verdict }) => {
          if (verdict === 'equal') this.#equal(leaf, room, stats);
          else
            this.#differs(
              leaf,
              room,
              stats,
              verdict === 'unreadable' ? 'cannot be read to compare it' : 'has other content',
            );
        },
      };
    }
    yield;
  }

  /** Forgets what an earlier plan decided. @returns the leaf's path. */
  #start(leaf: Leaf): string {
    const { name, folder } = leaf;
    const path = `${folder.path}/${name}`;
    this.#checkLength(path, name, leaf.isSymlink ? leaf.linkText : undefined);
    leaf.signature = leaf.freedBytes = 0;
    leaf.leader = undefined;
    return path;
  }

  *#folderInTheWay(leaf: Leaf, room: TargetFolder, stats: Stats): WorkQueue {
    const verdict = this.conflicts.resolve(leaf.path, stats, leaf.mtimeMs, 'is a folder');
    if (verdict !== 'Update') return this.#skip(leaf, verdict);
    this.access.willRemove(room, leaf.path, stats);
    const mounted = this.#input.target.isMountPoint(leaf.path, stats, room.stats);
    const obstacle = mounted
      ? { name: leaf.name, signature: 0 }
      : yield* this.#leftovers.obstacle(room, leaf.name, stats);
    if (!obstacle) {
      const why = this.#input.options.deleteMissing
        ? 'holds what must not be deleted'
        : 'is not empty, and replacing it needs deleteMissing';
      return this.#skip(leaf, this.conflicts.refuse(leaf.path, `is a folder that ${why}`));
    }
    (leaf.folder.plan.obstacles ??= new Map()).set(leaf.name, obstacle);
    this.#write(leaf, 'Update', undefined);
  }

  #differs(leaf: Leaf, room: TargetFolder, stats: Stats, how: string): void {
    const verdict = this.conflicts.resolve(leaf.path, stats, leaf.mtimeMs, how);
    if (verdict === 'Update') this.#replace(leaf, room, stats);
    else this.#skip(leaf, verdict);
  }

  #equal(leaf: Leaf, room: TargetFolder, stats: Stats): void {
    if (this.conflicts.keeps(stats, leaf.mtimeMs)) return this.#skip(leaf, 'Unchanged');
    const change = this.#permissions.forExisting(wantedForLeaf(leaf), stats);
    if (isEmpty(change)) return this.#skip(leaf, 'Unchanged');
    const timeOnly = isEmpty({ ...change, mtimeMs: undefined });
    if (stats.nlink > 1) {
      // Mending it would change its other links too, which may lie anywhere.
      if (!timeOnly || leaf.linkGroup !== 0) return this.#replace(leaf, room, stats);
      this.#input.warnings.add(`${NOT_SET.time}, because the file has other hard links`, leaf.path);
      return this.#skip(leaf, 'Unchanged');
    }
    this.access.willMend(room);
    leaf.metadata = change;
    leaf.signature = signatureOf(stats, false);
    this.#skip(leaf, timeOnly ? 'Touch' : 'Mend');
  }

  #replace(leaf: Leaf, room: TargetFolder, stats: Stats): void {
    this.access.willRemove(room, leaf.path, stats);
    if (stats.nlink === 1) leaf.freedBytes = stats.blocks * 512;
    this.#write(leaf, 'Update', stats.isFile() && !leaf.isSymlink ? stats : undefined);
  }

  #write(leaf: Leaf, action: 'Create' | 'Update', replaced: Stats | undefined): void {
    leaf.action = action;
    leaf.metadata = this.#permissions.forNew(wantedForLeaf(leaf), replaced, leaf.folder.plan.inheritedGid);
    leaf.folder.plan.touched = true;
  }

  #skip(leaf: Leaf, action: Action): void {
    leaf.action = action;
    this.#input.progress.fileDone(leaf.sizeBytes);
  }
}

function wantedForFolder({ record, path }: Folder): WantedMetadata {
  return { type: 'directory', attributes: record ?? {}, mtimeMs: record?.mtimeMs, path };
}

function wantedForLeaf(leaf: Leaf): WantedMetadata {
  return {
    type: leaf.isSymlink ? 'symlink' : 'file',
    attributes: leaf.attributes,
    mtimeMs: leaf.mtimeMs,
    path: leaf.path,
  };
}

function describe(stats: Stats): string {
  return stats.isSymbolicLink() ? 'a symlink' : stats.isFile() ? 'a file' : 'a special file';
}
