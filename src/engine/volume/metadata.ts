import {
  type Stats,
  chmodSync,
  chownSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  futimesSync,
  lchownSync,
  lstatSync,
  lutimesSync,
  statSync,
  utimesSync,
} from 'node:fs';
import { ignoringCodes } from './fs-errors.ts';
import { osPath } from './names.ts';

/** What to set; an absent member is left alone. */
export interface Metadata {
  mode?: number;
  uid?: number;
  gid?: number;
  mtimeMs?: number;
}

export const NOT_SET = {
  time: 'the modification time could not be set',
  mode: 'the mode could not be set',
  owner: 'the owner or group could not be set',
} as const;

/** An open file, a path that is known not to be a symlink, or a symlink itself. */
export type Subject = { fd: number } | { path: string } | { symlink: string };

export const SETUID = 0o4000;
export const SETGID = 0o2000;
/** The coarsest that a file system keeps times, which is FAT's. */
export const TIME_TOLERANCE_MS = 2000;

/** What file systems answer that have no owners, modes or times, or do not let this user set them. */
export const METADATA_REFUSALS = ['EPERM', 'EACCES', 'ENOTSUP', 'ENOSYS', 'EINVAL', 'EOVERFLOW'];

/**
 * Sets what differs, and reads it back, because some mounts accept a change and ignore it. The owner is set last: a
 * process with `CHOWN` alone can change nothing else once it has given a file away.
 * @returns the file's state afterwards, and a warning for each thing that it lacks.
 */
export function setMetadata(subject: Subject, wanted: Metadata): { stats: Stats; refused: string[] } {
  const { uid, gid, mtimeMs } = wanted;
  const attempt = (change: () => void): Stats => (ignoringCodes(METADATA_REFUSALS, change), statsOf(subject));
  let stats = mtimeMs === undefined ? statsOf(subject) : attempt(() => setTime(subject, mtimeMs));

  const hasOwner = (): boolean => (uid ?? stats.uid) === stats.uid && (gid ?? stats.gid) === stats.gid;
  const lackingMode = (): number | undefined => {
    if (wanted.mode === undefined || 'symlink' in subject) return undefined;
    // The set-id bits wait for the right owner, and a change of owner would clear them anyway.
    const mode = hasOwner() ? wanted.mode : wanted.mode & ~(SETUID | SETGID);
    return mode === (stats.mode & 0o7777) ? undefined : mode;
  };
  const correctMode = (): void => {
    const mode = lackingMode();
    if (mode !== undefined) stats = attempt(() => setMode(subject, mode));
  };
  correctMode();
  if (!hasOwner()) {
    stats = attempt(() => setOwner(subject, uid === stats.uid ? -1 : (uid ?? -1), gid ?? -1));
    if (hasOwner()) correctMode();
  }

  const refused: string[] = [];
  if (Math.abs(stats.mtimeMs - (mtimeMs ?? stats.mtimeMs)) > TIME_TOLERANCE_MS) refused.push(NOT_SET.time);
  if (lackingMode() !== undefined) refused.push(NOT_SET.mode);
  if (!hasOwner()) refused.push(NOT_SET.owner);
  return { stats, refused };
}

function statsOf(subject: Subject): Stats {
  if ('fd' in subject) return fstatSync(subject.fd);
  return 'path' in subject ? statSync(osPath(subject.path)) : lstatSync(osPath(subject.symlink));
}

function setTime(subject: Subject, mtimeMs: number): void {
  // Half a microsecond keeps a fraction from being rounded down; whole seconds are exact as they are.
  const seconds = (mtimeMs % 1000 === 0 ? mtimeMs : mtimeMs + 0.0005) / 1000;
  // Node takes a negative number, but no string, as "now".
  const mtime = seconds < 0 ? String(mtimeMs / 1000) : seconds;
  const atime = Date.now() / 1000;
  if ('fd' in subject) futimesSync(subject.fd, atime, mtime);
  else if ('path' in subject) utimesSync(osPath(subject.path), atime, mtime);
  else lutimesSync(osPath(subject.symlink), atime, mtime);
}

function setMode(subject: Subject, mode: number): void {
  if ('fd' in subject) fchmodSync(subject.fd, mode);
  else if ('path' in subject) chmodSync(osPath(subject.path), mode);
}

function setOwner(subject: Subject, uid: number, gid: number): void {
  if ('fd' in subject) fchownSync(subject.fd, uid, gid);
  else if ('path' in subject) chownSync(osPath(subject.path), uid, gid);
  else lchownSync(osPath(subject.symlink), uid, gid);
}

export function isEmpty(metadata: Metadata | undefined): boolean {
  return Object.values(metadata ?? {}).every((value) => value === undefined);
}
