import { type BigIntStats, realpathSync } from 'node:fs';
import { join, relative } from 'node:path';
import { readMountTable } from '../system/system-files.ts';

/** Tells which folders of one walk are mount points. */
export class MountPoints {
  readonly #root: string;
  readonly #realRoot: string;
  readonly #devices = new Set<bigint>();
  /** These are the mount points as the walk spells them. They are absent if the system has no mount table. */
  #paths: Set<string> | undefined;

  constructor(root: string) {
    this.#root = root;
    this.#realRoot = realpathSync.native(root);
  }

  /** Call this for each folder in walk order. Device numbers alone would miss bind mounts and include subvolumes. */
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
    const table = readMountTable();
    if (table.size === 0) return undefined;
    const inside = [...table.keys()]
      .map((path) => relative(this.#realRoot, path))
      .filter((path) => path !== '..' && !path.startsWith('../'));
    return new Set(inside.map((path) => join(this.#root, path)));
  }
}
