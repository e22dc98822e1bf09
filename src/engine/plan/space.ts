/** Whether the plan fits, in bytes and in inodes, on each file system that it writes to. */
import { createHash } from 'node:crypto';
import { statSync, statfsSync } from 'node:fs';
import { RefloatError } from '../../api/errors.ts';
import type { RestoreOptions } from '../../api/run.ts';
import { formatBytes, quote } from '../../api/text.ts';
import type { Piece } from '../source.ts';
import { sum } from '../tree/pieces.ts';
import type { Folder, Leaf, Tree } from '../tree/tree.ts';
import { ignoringCodes } from '../volume/fs-errors.ts';
import { listNames } from '../volume/names.ts';
import { lstatIfExists } from '../volume/signature.ts';
import { stagedPath } from '../volume/staging-area.ts';
import type { Target } from '../volume/target.ts';

export interface Amount {
  bytes: number;
  inodes: number;
}

/** The staging area's own folders and files. */
const OVERHEAD: Amount = { bytes: 64 * 1024, inodes: 8 };
/** A directory entry and a line of the journal. */
const BYTES_PER_NAME = 64;
/** Larger pieces are not tested for being all zeros. */
const MAX_ZERO_PIECE_BYTES = 64 * 1024 * 1024;

export class FileSystem {
  readonly path: string;
  readonly blockBytes: number;
  readonly hosts = new Set<Folder>();
  readonly #target: Target;

  constructor(target: Target, host: Folder) {
    this.#target = target;
    this.path = target.nearest(host.path);
    // Network file systems give their transfer size here.
    this.blockBytes = Math.min(statfsSync(this.path).bsize, 4096);
  }

  /** What earlier attempts staged counts as free, since it is used again. A file system that reports no total has no limit. */
  free(): Amount {
    const { blocks, bavail, bsize, files, ffree } = statfsSync(this.path);
    const free = { bytes: blocks > 0 ? bavail * bsize : Infinity, inodes: files > 0 ? ffree : Infinity };
    const add = (path: string): void => {
      const stats = lstatIfExists(path);
      if (!stats) return;
      free.bytes += stats.blocks * 512;
      free.inodes++;
      if (stats.isDirectory()) for (const name of listNames(path)) add(`${path}/${name}`);
    };
    for (const { path } of this.hosts)
      ignoringCodes(['EACCES', 'ENOTDIR'], () => add(this.#target.at(stagedPath(path, path))));
    return free;
  }

  cost(leaf: Leaf, sizeBytes = leaf.sizeBytes): number {
    return BYTES_PER_NAME + (leaf.leader ? 0 : Math.ceil(sizeBytes / this.blockBytes) * this.blockBytes);
  }
}

/** The file system of each host that the plan stages in. */
export function fileSystemsOf(tree: Tree, target: Target): Map<Folder, FileSystem> {
  const byDevice = new Map<number, FileSystem>();
  const byHost = new Map<Folder, FileSystem>();
  for (const { plan } of tree.folders) {
    if (!plan.touched || !plan.host || byHost.has(plan.host)) continue;
    const { dev } = statSync(target.nearest(plan.host.path));
    const fileSystem = byDevice.get(dev) ?? new FileSystem(target, plan.host);
    fileSystem.hosts.add(plan.host);
    byDevice.set(dev, fileSystem);
    byHost.set(plan.host, fileSystem);
  }
  return byHost;
}

/** @throws RefloatError `NotEnoughSpace` */
export function checkSpace(tree: Tree, fileSystems: Iterable<FileSystem>, commit: RestoreOptions['commit']): void {
  for (const fileSystem of new Set(fileSystems)) {
    const free = fileSystem.free();
    const fits = (need: Amount): boolean => need.bytes <= free.bytes && need.inodes <= free.inodes;
    if (fits(needs(tree, fileSystem, (leaf) => leaf.sizeBytes)[commit])) continue;
    const zeros = new ZeroPieces();
    const need = needs(tree, fileSystem, (leaf) => leaf.sizeBytes - zeros.bytesIn(leaf));
    if (fits(need[commit])) continue;
    const { bytes, inodes } = need[commit];
    const lack =
      bytes > free.bytes
        ? `${formatBytes(bytes)}, but ${quote(fileSystem.path)} has ${formatBytes(free.bytes)} free`
        : `${inodes} inodes, but ${quote(fileSystem.path)} has ${free.inodes} free`;
    const hint = fits(need.PerFile) ? '; with commit: PerFile it would fit' : '';
    throw new RefloatError('NotEnoughSpace', `the restore needs ${lack}${hint}`);
  }
}

/** The most that each way of committing has in use at one time, beyond what is in use now. */
function needs(
  tree: Tree,
  fileSystem: FileSystem,
  dataBytes: (leaf: Leaf) => number,
): Record<RestoreOptions['commit'], Amount> {
  const isHere = ({ plan }: Folder): boolean => plan.host !== undefined && fileSystem.hosts.has(plan.host);
  const folders = tree.folders.filter(
    (folder) => isHere(folder) && (folder.plan.touched || folder.plan.state !== 'existing'),
  );
  const withFolders = (amount: number): Amount => ({
    bytes: OVERHEAD.bytes + amount * fileSystem.blockBytes,
    inodes: OVERHEAD.inodes + amount,
  });
  const all = withFolders(folders.length);
  const grown = withFolders(folders.filter(({ plan }) => plan.state !== 'existing').length + 1);
  const peak = { ...grown };
  for (const leaf of tree.leaves()) {
    if (!leaf.isWritten || !isHere(leaf.folder)) continue;
    const bytes = fileSystem.cost(leaf, dataBytes(leaf));
    const inodes = leaf.leader ? 0 : 1;
    all.bytes += bytes;
    all.inodes += inodes;
    peak.bytes = Math.max(peak.bytes, grown.bytes + bytes);
    peak.inodes = Math.max(peak.inodes, grown.inodes + inodes);
    grown.bytes += bytes - (leaf.action === 'Update' ? leaf.freedBytes + BYTES_PER_NAME : 0);
    grown.inodes += inodes - (leaf.action === 'Update' ? 1 : 0);
  }
  return { AllOrNothing: all, PerFile: peak };
}

/** Recognises, by their digests, pieces that will become holes. */
class ZeroPieces {
  readonly #digests = new Map<string, string>();

  /** Only pieces that repeat are tested, since the test costs as much as hashing them. */
  bytesIn(leaf: Leaf): number {
    const repeated = [...Map.groupBy(leaf.pieces, (piece) => piece.id).values()].filter((group) => group.length > 1);
    return sum(repeated.map((group) => this.#zeroBytes(group[0]!) * group.length));
  }

  #zeroBytes({ sizeBytes, digest }: Piece): number {
    if (sizeBytes === undefined || digest === undefined || sizeBytes > MAX_ZERO_PIECE_BYTES) return 0;
    const [algorithm = ''] = digest.split(':');
    const key = `${algorithm}/${sizeBytes}`;
    if (!this.#digests.has(key))
      this.#digests.set(key, createHash(algorithm).update(Buffer.alloc(sizeBytes)).digest('hex'));
    return digest === `${algorithm}:${this.#digests.get(key)}` ? sizeBytes : 0;
  }
}
