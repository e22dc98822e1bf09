/**
 * A lock that the kernel takes back when its holder dies, and that holds across containers and over NFS. Node has no
 * call for `fcntl` locks, but its SQLite takes one on a database file, here an empty one.
 */
import { rmSync } from 'node:fs';
import { DatabaseSync } from 'node:sqlite';
import { RefloatError } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { lstatIfExists } from './signature.ts';

const SQLITE_BUSY = 5;

export interface Lock {
  /** False on a file system that has no locks. */
  readonly enforced: boolean;
  release(): void;
}

/** @throws RefloatError `TargetBusy` */
export function takeLock(path: string, targetPath: string): Lock {
  const busy = new RefloatError('TargetBusy', `another restore is writing to ${quote(targetPath)}`);
  const found = lstatIfExists(path);
  if (found && (!found.isFile() || found.size > 0)) rmSync(path, { recursive: true });
  let database: DatabaseSync | undefined;
  try {
    database = new DatabaseSync(path);
    const opened = lstatIfExists(path);
    database.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    // The last holder removes the file as it leaves, and a lock on a removed file keeps nobody out.
    if (!opened || lstatIfExists(path)?.ino !== opened.ino) throw busy;
    const held = database;
    return { enforced: true, release: () => held[Symbol.dispose]() };
  } catch (error) {
    database?.close();
    const { errcode = 0 } = error as { errcode?: number };
    if (error === busy || (errcode & 0xff) === SQLITE_BUSY) throw busy;
    return { enforced: false, release: () => {} };
  }
}
