/** Getting what was written onto the disk. */
import { execFile } from 'node:child_process';
import { close, closeSync, fsync, fsyncSync, open, openSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { flushFileSystems } from './file-system-flusher.ts';
import { hasCode, targetError, ignoringCodes } from './fs-errors.ts';
import { osPath } from './names.ts';
import { READ_FLAGS } from './read-flags.ts';

/** Up to here single files are flushed, which leaves other writers' data alone. Beyond, one `syncfs` is far quicker. */
const MAX_SINGLE_FLUSHES = 32;
const PARALLEL_FLUSHES = 8;

/**
 * Makes files and folders durable, by the cheaper of two ways.
 * @param fileSystems a folder on each file system that `paths` are on.
 */
export async function flush(fileSystems: readonly string[], paths: () => Iterable<string>): Promise<void> {
  const few = Iterator.from(paths()).drop(MAX_SINGLE_FLUSHES).next().done;
  if (!few && (await flushFileSystems(fileSystems))) return;
  if (await flushEach(paths())) return;
  // Some modes keep even their owner from opening a file.
  if (!(await flushFileSystems(fileSystems))) await promisify(execFile)('sync');
}

/** @returns false if some could not be opened. */
async function flushEach(paths: Iterable<string>): Promise<boolean> {
  const queue = Iterator.from(paths);
  let complete = true;
  const drain = async (): Promise<void> => {
    for (const path of queue) {
      let fd: number | undefined;
      try {
        fd = await promisify(open)(osPath(path), READ_FLAGS);
        await promisify(fsync)(fd);
      } catch (error) {
        if (hasCode(error, 'EACCES')) complete = false;
        else if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP', 'EINVAL', 'EROFS')) throw targetError(error, path);
      } finally {
        if (fd !== undefined) await promisify(close)(fd);
      }
    }
  };
  await Promise.all(Array.from({ length: PARALLEL_FLUSHES }, drain));
  return complete;
}

export function flushFolder(path: string): void {
  const fd = openSync(path, READ_FLAGS);
  try {
    ignoringCodes(['EINVAL'], () => fsyncSync(fd));
  } finally {
    closeSync(fd);
  }
}

/** Replaces a file in the staging area so that, even after a power loss, it is wholly old or wholly new. */
export function writeDurably(path: string, parts: Iterable<string>): void {
  const draft = `${path}.new`;
  const fd = openSync(draft, 'wx', 0o600);
  try {
    for (const part of parts) writeFileSync(fd, part);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
  renameSync(draft, path);
  flushFolder(dirname(path));
}
