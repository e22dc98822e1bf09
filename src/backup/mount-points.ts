import { type BigIntStats, readFileSync, realpathSync } from 'node:fs';
import { join, relative } from 'node:path';

/** Tells which folders of one walk are mount points. */
export class MountPoints {
  readonly #root: string;
  readonly #realRoot: string;
  readonly #devices = new Set<bigint>();
  /** As the walk names them. Absent where the system has no table of mounts. */
  #paths: Set<string> | undefined;

  constructor(root: string) {
    this.#root = root;
    this.#realRoot = realpathSync.native(root);
  }

  /** To be asked for each folder in the order of the walk. The device alone misses bind mounts, and marks subvolumes. */
  has(path: string, { dev }: BigIntStats): boolean {
    const isNewDevice = !this.#devices.has(dev);
    if (isNewDevice) {
      this.#devices.add(dev);
      // The walk itself may have set off an automount.
      this.#paths = this.#read();
    }
    return this.#paths?.has(path) ?? (isNewDevice && path !== this.#root);
  }

  #read(): Set<string> | undefined {
    let table: string;
    try {
      table = readFileSync('/proc/self/mountinfo', 'utf8');
    } catch {
      return undefined;
    }
    const inside = table
      .split('\n')
      .flatMap((line) => line.split(' ')[4] ?? [])
      .map((field) => field.replaceAll(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))))
      .map((path) => relative(this.#realRoot, path))
      .filter((path) => path !== '..' && !path.startsWith('../'));
    return new Set(inside.map((path) => join(this.#root, path)));
  }
}
