/**
 * Flushes whole file systems. Node has no `syncfs`, so `sync -f` makes the call. One shell stays to start it each time,
 * because after every fork of this process all of its pages fault again. The shell ends with this process.
 */
import { spawn } from 'node:child_process';
import { statfsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { RefloatError } from '../../api/errors.ts';
import type { Reason } from '../../api/reasons.ts';
import { quote } from '../../api/text.ts';

const FUSE_MAGIC = 0x65735546;
/** A write error is reported only once, so it must not be taken for a missing program and flushed over. */
const WRITE_ERRORS = new Map<string, Reason>([
  ['No space left on device', 'NotEnoughSpace'],
  ['Disk quota exceeded', 'NotEnoughSpace'],
  ['Input/output error', 'TargetFailed'],
]);
/** Reads a path, in which `\\` and `\n` stand for those characters, and answers with one line of our own words. */
const SCRIPT = `while IFS= read -r path; do
  if said=$(sync -f "$(printf %b "$path")" 2>&1); then echo flushed; else case $said in
    ${Array.from(WRITE_ERRORS.keys(), (cause) => `*'${cause}') echo '${cause}';;`).join(' ')}
    *) echo unable;;
  esac; fi
done`;

class Shell {
  hasEnded = false;
  readonly #input: Socket;
  readonly #output: Socket;
  readonly #lines: AsyncIterator<string>;

  constructor() {
    const env = { PATH: '/usr/bin:/bin', LC_ALL: 'C' };
    const child = spawn('/bin/sh', ['-c', SCRIPT], { env, cwd: '/', stdio: ['pipe', 'pipe', 'ignore'] });
    // Either way the output ends, which `sync` takes for "cannot be done".
    child.on('error', () => {}).stdin.on('error', () => {});
    child.stdout.on('close', () => (this.hasEnded = true));
    child.unref();
    this.#input = (child.stdin as Socket).unref();
    this.#output = (child.stdout as Socket).unref();
    this.#lines = createInterface({ input: this.#output })[Symbol.asyncIterator]();
  }

  /** One call at a time. @returns the script's answer, or nothing if the shell has gone. */
  async sync(folder: string): Promise<string | undefined> {
    if (this.hasEnded) return undefined;
    this.#output.ref();
    this.#input.write(`${folder.replaceAll('\\', '\\\\').replaceAll('\n', '\\n')}/.\n`);
    const line = await this.#lines.next();
    this.#output.unref();
    return line.done ? undefined : line.value;
  }
}

let shell: Shell | undefined;
let lastFlush: Promise<unknown> = Promise.resolve();

/** Optional. The sooner the shell starts, the smaller the process that is forked. */
export function prepareFlusher(): Shell | undefined {
  if (process.platform !== 'linux' || shell?.hasEnded === false) return shell;
  try {
    shell = new Shell();
  } catch {
    // Out of memory or descriptors. Files can still be flushed one by one.
    shell = undefined;
  }
  return shell;
}

/**
 * @param folders the absolute path of a folder on each file system.
 * @returns false where it cannot be done, or would do nothing, as on FUSE.
 */
export function flushFileSystems(folders: readonly string[]): Promise<boolean> {
  const flushing = lastFlush.then(async () => {
    if (folders.some((folder) => statfsSync(folder).type === FUSE_MAGIC)) return false;
    for (const folder of folders) {
      const answer = await prepareFlusher()?.sync(folder);
      const reason = WRITE_ERRORS.get(answer ?? '');
      if (reason) throw new RefloatError(reason, `flushing ${quote(folder)}: ${answer}`);
      if (answer !== 'flushed') return false;
    }
    return folders.length > 0;
  });
  lastFlush = flushing.catch(() => {});
  return flushing;
}
