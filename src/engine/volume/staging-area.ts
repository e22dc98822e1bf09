/**
 * A staging area: the hidden folder in which files are built before they are renamed into place. A rename cannot
 * leave its mount, and the root may not be writable, so one lies in the topmost writable folder (its host) of each
 * mount that the restore changes. Most restores have one, in the root.
 */
import { chmodSync, lchownSync, mkdirSync, readdirSync, rmdirSync, unlinkSync, writeFileSync } from 'node:fs';
import { RefloatError } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { ignoringCodes } from './fs-errors.ts';
import { type Lock, takeLock } from './lock.ts';
import { setMetadata } from './metadata.ts';
import { STAGING_NAME, listNames, osPath } from './names.ts';
import { lstatIfExists } from './signature.ts';
import { type Target, writeRefusal } from './target.ts';

const LOCK_NAME = 'lock';
/** The target may be `/`. A staging area that lies deeper is still met by a restore that needs the same host. */
const MAX_SEARCHED_ENTRIES = 10_000;

/** Where the staged twin of a path lies. Both `host` and `path` are below the target's root. */
export function stagedPath(host: string, path: string): string {
  return `${host}/${STAGING_NAME}/tree${path.slice(host.length)}`;
}

export class StagingArea {
  readonly host: string;
  readonly dir: string;
  readonly #target: Target;
  readonly #hostMtimeMs: number | undefined;
  readonly #lock: Lock;

  /** Creates the staging area if it is absent, and locks it. */
  constructor(target: Target, host: string) {
    this.#target = target;
    this.host = host;
    this.dir = target.at(`${host}/${STAGING_NAME}`);
    const found = lstatIfExists(this.dir);
    if (found && !found.isDirectory()) {
      throw new RefloatError(
        'TargetUnsafe',
        `${quote(this.dir)} is not a folder, and its name is reserved for staging`,
      );
    }
    if (found && writeRefusal(this.dir) === 'EACCES') {
      const message = `${quote(this.dir)} was left by a restore that ran as user ${found.uid}; run as that user`;
      throw new RefloatError('TargetNotWritable', message);
    }
    this.#hostMtimeMs = found ? undefined : lstatIfExists(target.at(host))?.mtimeMs;
    if (!found) this.#whileHostWritable(() => ignoringCodes(['EEXIST'], () => mkdirSync(this.dir, 0o700)));
    this.#lock = takeLock(`${this.dir}/${LOCK_NAME}`, target.at(''));
  }

  get locked(): boolean {
    return this.#lock.enforced;
  }

  /** False for a folder that another user made: a journal in it could borrow this process's rights. */
  get isOurs(): boolean {
    const { uid } = lstatIfExists(this.dir)!;
    if (uid === this.#target.identity.uid) return true;
    // Some file systems give every file one owner, whoever made it.
    const probe = `${this.dir}/probe`;
    removeAll(probe);
    writeFileSync(probe, '', { flag: 'wx' });
    const ours = lstatIfExists(probe)?.uid === uid;
    unlinkSync(probe);
    return ours;
  }

  /** Empties a folder that another user made, and makes it ours. */
  takeOver(): void {
    setMetadata({ path: this.dir }, { mode: 0o700, uid: this.#target.identity.uid });
    this.clear();
  }

  /** Removes what is staged, but for the names given. */
  clear(...kept: string[]): void {
    for (const name of listNames(this.dir)) {
      if (name !== LOCK_NAME && !kept.includes(name)) removeAll(`${this.dir}/${name}`);
    }
  }

  /** @param keepHostTime for a restore that changed nothing else in the host. */
  remove(keepHostTime: boolean): void {
    this.clear();
    removeAll(`${this.dir}/${LOCK_NAME}`);
    this.release();
    this.#whileHostWritable(() => ignoringCodes(['ENOTEMPTY', 'ENOENT'], () => rmdirSync(this.dir)));
    if (keepHostTime) setMetadata({ path: this.#target.at(this.host) }, { mtimeMs: this.#hostMtimeMs });
  }

  release(): void {
    this.#lock.release();
  }

  #whileHostWritable(action: () => void): void {
    const path = this.#target.at(this.host);
    if (writeRefusal(path) !== 'EACCES') return action();
    const mode = lstatIfExists(path)!.mode & 0o7777;
    chmodSync(path, mode | 0o700);
    try {
      action();
    } finally {
      chmodSync(path, mode);
    }
  }
}

/**
 * The hosts of the staging areas that earlier attempts left, or that another restore is using. The search goes on below
 * folders that only root may write to, or that we may not, since the restore may have run as another user.
 */
export function findStagingParents(target: Target): string[] {
  const hosts: string[] = [];
  const folders = new Set(target.exists ? ['', ...target.mounts] : []);
  let entriesLeft = MAX_SEARCHED_ENTRIES;
  for (const path of folders) {
    const folder = target.at(path);
    if (ignoringCodes(['EACCES'], () => lstatIfExists(`${folder}/${STAGING_NAME}`))?.isDirectory()) hosts.push(path);
    const stats = entriesLeft > 0 ? ignoringCodes(['EACCES'], () => lstatIfExists(folder)) : undefined;
    if (!stats?.isDirectory() || !((stats.uid === 0 && !(stats.mode & 0o022)) || writeRefusal(folder) === 'EACCES'))
      continue;
    const entries =
      ignoringCodes(['EACCES', 'EPERM', 'ENOENT', 'EINVAL'], () => readdirSync(folder, { withFileTypes: true })) ?? [];
    entriesLeft -= entries.length + 1;
    for (const entry of entries)
      if (entry.isDirectory() && entry.name !== STAGING_NAME) folders.add(`${path}/${entry.name}`);
  }
  return hosts.sort();
}

/** Removes something of ours, whatever its modes and owners. Symlinks are not followed. */
export function removeAll(path: string): void {
  const stats = lstatIfExists(path);
  if (!stats) return;
  if (!stats.isDirectory()) return unlinkSync(osPath(path));
  reclaim(path, 0o700);
  for (const name of listNames(path)) removeAll(`${path}/${name}`);
  rmdirSync(osPath(path));
}

/** Takes back a staged file or folder that was already given its final owner and mode. */
export function reclaim(path: string, ownerBits: number): void {
  const stats = lstatIfExists(path)!;
  const uid = process.geteuid?.() ?? stats.uid;
  if (stats.uid !== uid) ignoringCodes(['EPERM', 'EINVAL'], () => lchownSync(osPath(path), uid, -1));
  if ((stats.mode & ownerBits) !== ownerBits)
    ignoringCodes(['EPERM'], () => chmodSync(osPath(path), stats.mode | ownerBits));
}
