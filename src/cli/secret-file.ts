/** Writes keys and tokens so that only their owner can read them, and flushes them before anybody relies on them. */
import { closeSync, fsyncSync, openSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { RefloatError, codeOf, messageOf } from '../api/errors.ts';
import { quote } from '../api/text.ts';
import { flushFolder } from '../engine/volume/flush.ts';

/** @throws RefloatError if anything is at `path` already, a dangling symlink included. */
export function createSecretFile(path: string, text: string): void {
  let fd: number;
  try {
    fd = openSync(path, 'wx', 0o600);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw cannotWrite(path, error);
    throw new RefloatError('InvalidRequest', `${quote(path)} exists already, and is never overwritten`);
  }
  try {
    writeFileSync(fd, text);
    fsyncSync(fd);
    flushFolderOf(path);
  } catch (error) {
    rmSync(path, { force: true });
    throw cannotWrite(path, error);
  } finally {
    closeSync(fd);
  }
}

/** The engine follows no symlink, but the user's own folder may be one. */
export function flushFolderOf(path: string): void {
  flushFolder(realpathSync(dirname(path)));
}

export function cannotWrite(path: string, cause: unknown): RefloatError {
  return new RefloatError('TargetNotWritable', `cannot write ${quote(path)}: ${messageOf(cause)}`, { cause });
}
