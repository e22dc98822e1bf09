/**
 * A pair of tokens in two files. Each is replaced by renaming a draft, `<file>.new`, so a reader never sees half a
 * token. The drafts are made and filled with blanks before a token is spent, which proves the right to write and
 * reserves the room. A crash after the answer leaves the new refresh token in its draft, for the next refresh to find.
 */
import * as fs from 'node:fs';
import { resolve } from 'node:path';
import { RefloatError, codeOf } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { type Lock, tryLock } from '../../engine/volume/lock.ts';
import { readToken } from '../../protocol/token.ts';
import { fileSecret } from '../../storage/secret.ts';
import { cannotWrite, flushFolderOf } from '../secret-file.ts';
import type { LockedTokens, TokenStore } from './refresher.ts';

const RESERVED_BYTES = 16 * 1024;

export function tokenFiles(accessTokenFile: string, refreshTokenFile: string): TokenStore {
  const [accessPath, refreshPath] = [realPathOf(accessTokenFile), realPathOf(refreshTokenFile)];
  if (accessPath === refreshPath) {
    throw new RefloatError('InvalidRequest', 'the access token and the refresh token need a file each');
  }
  return {
    description: `${quote(accessTokenFile)} and ${quote(refreshTokenFile)}`,
    async lock(): Promise<LockedTokens> {
      await using held = new AsyncDisposableStack();
      held.adopt(
        withWriteErrors(refreshPath, () => lockBeside(refreshPath)),
        (lock) => lock.release(),
      );
      const drafts = [refreshPath, accessPath].map((path) => held.use(withWriteErrors(path, () => prepareDraft(path))));
      const kept = held.move();
      return {
        refreshToken: () => readToken(fileSecret(refreshPath), 'refresh token file'),
        async save({ accessToken, refreshToken }) {
          withWriteErrors(refreshPath, () => drafts[0]!.commit(`${refreshToken}\n`));
          withWriteErrors(accessPath, () => drafts[1]!.commit(`${accessToken}\n`));
        },
        [Symbol.asyncDispose]: () => kept.disposeAsync(),
      };
    },
  };
}

function prepareDraft(path: string): Draft {
  const leftOver = readIfPresent(`${path}.new`)?.toString('latin1');
  if (leftOver !== undefined && /^[!-~]+\n *$/.test(leftOver)) fs.renameSync(`${path}.new`, path);
  // A file that is mounted on its own can be written but not replaced, and only trying shows that.
  const current = readIfPresent(path);
  if (current) {
    using trial = new Draft(path, '.trial');
    trial.commit(current);
  }
  return new Draft(path, '.new');
}

/** A temporary file beside `path`, which `commit` renames to it. */
class Draft {
  readonly #path: string;
  readonly #draftPath: string;
  readonly #fd: number;
  #written = false;

  constructor(path: string, suffix: string) {
    this.#path = path;
    this.#draftPath = path + suffix;
    fs.rmSync(this.#draftPath, { force: true });
    this.#fd = fs.openSync(this.#draftPath, 'wx', 0o600);
    try {
      // Whoever could read the old token can read the new one.
      const old = fs.statSync(path, { throwIfNoEntry: false });
      if (old) fs.fchmodSync(this.#fd, old.mode & 0o777);
      if (old) keepOwner(this.#fd, old);
      fs.writeFileSync(this.#fd, Buffer.alloc(RESERVED_BYTES, ' '));
      fs.fsyncSync(this.#fd);
      flushFolderOf(path);
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
  }

  commit(content: string | Buffer): void {
    const bytes = Buffer.from(content);
    fs.writeSync(this.#fd, bytes, 0, bytes.length, 0);
    this.#written = true;
    fs.ftruncateSync(this.#fd, bytes.length);
    fs.fsyncSync(this.#fd);
    fs.renameSync(this.#draftPath, this.#path);
    flushFolderOf(this.#path);
  }

  /** A `.new` draft that holds a token stays: it may be the only copy. */
  [Symbol.dispose](): void {
    fs.closeSync(this.#fd);
    if (!this.#written || this.#draftPath.endsWith('.trial')) fs.rmSync(this.#draftPath, { force: true });
  }
}

/** The lock ends with the process, and so is never stale. The first release locks the same file through SQLite. */
function lockBeside(path: string): Lock {
  const lockPath = `${path}.lock`;
  // `tryLock` would remove anything else, which in the user's own folder is not ours to remove.
  const found = fs.lstatSync(lockPath, { throwIfNoEntry: false });
  if (found && (!found.isFile() || found.size > 0)) throw new Error(`${quote(lockPath)} is not an empty lock file`);
  const lock = tryLock(lockPath);
  if (!lock) throw new RefloatError('RefresherBusy', `another process is renewing ${quote(path)}`);
  if (!lock.enforced) throw new Error(`this user cannot lock ${quote(lockPath)}, or its file system has no locks`);
  return lock;
}

function keepOwner(fd: number, { uid, gid }: fs.Stats): void {
  try {
    fs.fchownSync(fd, process.getuid?.() === 0 ? uid : -1, gid);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') throw error;
  }
}

function readIfPresent(path: string): Buffer | undefined {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (stats && (!stats.isFile() || stats.size > 4 * RESERVED_BYTES)) throw new Error('it is not a token file');
  return stats && fs.readFileSync(path);
}

/** Replacing a symlink would leave its other readers with the old token. */
function realPathOf(path: string): string {
  return fs.existsSync(path) ? fs.realpathSync(path) : resolve(path);
}

function withWriteErrors<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof RefloatError ? error : cannotWrite(path, error);
  }
}
