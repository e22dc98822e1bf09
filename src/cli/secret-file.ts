/** Writes keys and tokens so that only their owner can read them, and flushes them before anybody relies on them. */
import { closeSync, fsyncSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { RefloatError, codeOf, messageOf } from '../api/errors.ts';
import { quote } from '../api/text.ts';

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

export function flushFolderOf(path: string): void {
  const fd = openSync(dirname(path), 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

export function cannotWrite(path: string, cause: unknown): RefloatError {
  return new RefloatError('TargetNotWritable', `cannot write ${quote(path)}: ${messageOf(cause)}`, { cause });
}
