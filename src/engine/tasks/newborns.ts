/**
 * Spares new files the calls that would set what they have already; on a network file system each is a round trip.
 * What a file gets at birth depends on the umask, its folder and the mount, so it is looked up, once for each folder.
 */
import { fstatSync } from 'node:fs';
import type { Metadata } from '../volume/metadata.ts';

const PRIVATE = 0o600;

/** The final mode, unless that would keep the owner from opening the file again, or has a set-id or sticky bit. */
export function birthMode(metadata: Metadata | undefined): number {
  const mode = metadata?.mode ?? PRIVATE;
  return (mode & PRIVATE) === PRIVATE && mode <= 0o777 ? mode : PRIVATE;
}

export class Newborns {
  #folder = '';
  readonly #byMode = new Map<number, Metadata>();

  /** What is left to set on a file that was made with `birthMode(wanted)`, and has had nothing set since. */
  stillToSet(fd: number, path: string, wanted: Metadata): Metadata {
    const folder = path.slice(0, path.lastIndexOf('/'));
    if (folder !== this.#folder) this.#byMode.clear();
    this.#folder = folder;
    const asked = birthMode(wanted);
    let born = this.#byMode.get(asked);
    if (!born) {
      const { mode, uid, gid } = fstatSync(fd);
      this.#byMode.set(asked, (born = { mode: mode & 0o7777, uid, gid }));
    }
    return {
      mode: wanted.mode === born.mode ? undefined : wanted.mode,
      uid: wanted.uid === born.uid ? undefined : wanted.uid,
      gid: wanted.gid === born.gid ? undefined : wanted.gid,
      mtimeMs: wanted.mtimeMs,
    };
  }
}
