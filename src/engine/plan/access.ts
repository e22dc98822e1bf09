/** Finds out, before anything changes, whether this process will be allowed to make each change. */
import { type Stats, accessSync, constants } from 'node:fs';
import { RefloatError } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { hasCode } from '../volume/fs-errors.ts';
import { modeAllowsWriting, owns } from '../volume/identity.ts';
import { osPath } from '../volume/names.ts';
import { type Target, writeRefusal } from '../volume/target.ts';
import type { Warnings } from '../warnings.ts';

const STICKY = 0o1000;

/** A folder on the target. */
export interface TargetFolder {
  path: string;
  stats: Stats;
  /** `closed`: ours but read-only, so the commit can open it for a moment. */
  access: 'writable' | 'closed' | 'denied' | 'readOnlyMount' | 'doubtful';
}

export class Access {
  readonly #target: Target;
  readonly #dryRun: boolean;
  readonly #warnings: Warnings;
  /** The first change that would be refused. It is kept until conflicts have had their say. */
  refusal: RefloatError | undefined;

  constructor(target: Target, dryRun: boolean, warnings: Warnings) {
    this.#target = target;
    this.#dryRun = dryRun;
    this.#warnings = warnings;
  }

  enter(path: string, stats: Stats, mayOpen = true): TargetFolder {
    const { identity } = this.#target;
    const code = writeRefusal(this.#target.nearest(path));
    const closed = mayOpen && stats.uid === identity.uid;
    if (code === undefined) return { path, stats, access: 'writable' };
    if (code !== 'EROFS') return { path, stats, access: closed && code === 'EACCES' ? 'closed' : this.#denied(path) };
    if (!this.#dryRun) return { path, stats, access: 'readOnlyMount' };
    return { path, stats, access: closed || modeAllowsWriting(identity, stats) ? 'writable' : 'doubtful' };
  }

  /** A dry run's volume is mounted read-only, and the kubelet applies `fsGroup` only to writable ones. */
  #denied(path: string): TargetFolder['access'] {
    return this.#dryRun && this.#target.isReadOnly(path) ? 'doubtful' : 'denied';
  }

  /** Notes that names will be added to or removed from a folder. */
  willChange(room: TargetFolder): void {
    const path = this.#target.nearest(room.path);
    if (room.access === 'readOnlyMount')
      this.#refuse('TargetNotWritable', `${quote(path)} is on a read-only file system`);
    else if (room.access === 'denied') this.#refuse('TargetNotWritable', this.#mayNot('write to', path, room.stats));
    else if (room.access === 'doubtful') {
      this.#warnings.add('as the folder is now, this user could not write to it', room.path);
      room.access = 'writable';
    }
  }

  /** Notes that something will be replaced or removed. */
  willRemove(room: TargetFolder, path: string, stats: Stats): void {
    const { identity } = this.#target;
    const fullPath = this.#target.at(path);
    this.willChange(room);
    if (this.#target.isMountPoint(path, stats, room.stats)) {
      this.#refuse('TargetUnsafe', `${quote(fullPath)} is a mount point and cannot be replaced`);
    } else if (
      (room.stats.mode & STICKY && !owns(identity, stats) && !owns(identity, room.stats)) ||
      isImmutable(fullPath, stats)
    ) {
      this.#refuse('TargetNotWritable', this.#mayNot('replace or remove', fullPath, stats));
    }
  }

  /** Notes that the mode, owner or time of something in a folder will be set. */
  willMend(room: TargetFolder): void {
    if (room.access === 'readOnlyMount') this.willChange(room);
  }

  #mayNot(verb: string, path: string, { uid, gid, mode }: Stats): string {
    const { identity } = this.#target;
    const facts = `owner ${uid}, group ${gid}, mode ${(mode & 0o7777).toString(8).padStart(4, '0')}`;
    return `user ${identity.uid} (groups ${[...new Set(identity.groups)].join(', ')}) may not ${verb} ${quote(path)} (${facts})`;
  }

  #refuse(reason: 'TargetNotWritable' | 'TargetUnsafe', message: string): void {
    this.refusal ??= new RefloatError(reason, message);
  }
}

function isImmutable(path: string, stats: Stats): boolean {
  if (stats.isSymbolicLink()) return false;
  try {
    accessSync(osPath(path), constants.W_OK);
    return false;
  } catch (error) {
    return hasCode(error, 'EPERM');
  }
}
