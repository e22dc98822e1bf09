/** A file being built in the staging area. Runs of zeros are left as holes. */
import { closeSync, constants, ftruncateSync, openSync, writeSync, writevSync } from 'node:fs';
import { type Metadata, setMetadata } from '../volume/metadata.ts';
import { type ReadBlock, blocksOf, holdsBytes } from './disk-bytes.ts';
import { type Newborns, birthMode } from './newborns.ts';
import type { StageTask } from './task.ts';

const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(BLOCK_BYTES);
const FLAGS = constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW;

export class StagedFile {
  readonly #path: string;
  readonly #sizeBytes: number;
  readonly #metadata: Metadata | undefined;
  /** Whether nothing can be there yet, unless the file system takes two names for one. */
  readonly #isNew: boolean;
  #fd: number | undefined;
  #made = false;
  #sized = false;
  /** Whether bytes that are not zero may lie where nothing has been verified yet. */
  dirty: boolean;

  constructor(path: string, { sizeBytes, lengthBytes, resumed = false, metadata }: StageTask) {
    this.#path = path;
    this.#sizeBytes = sizeBytes;
    this.#metadata = metadata;
    this.#isNew = !resumed && lengthBytes === sizeBytes;
    this.dirty = resumed;
  }

  /** Opened when needed, so that files waiting for their downloads hold no descriptor. */
  #open(): number {
    const flags = this.#isNew && !this.#made ? FLAGS | constants.O_EXCL : FLAGS;
    this.#fd ??= openSync(this.#path, flags, birthMode(this.#metadata));
    this.#made = true;
    return this.#fd;
  }

  get blocks(): ReadBlock {
    return blocksOf(this.#open());
  }

  write(parts: readonly Uint8Array[], position: number, length: number): void {
    const fd = this.#open();
    if (parts.some(mayHoldZeroBlock))
      return this.#writeSparse(parts.length === 1 ? parts[0]! : Buffer.concat(parts), position);
    const written =
      parts.length === 1 ? writeSync(fd, parts[0]!, 0, length, position) : writevSync(fd, parts, position);
    if (written < length) this.#writeAll(Buffer.concat(parts).subarray(written), position + written);
  }

  #writeSparse(bytes: Uint8Array, position: number): void {
    let pending = 0;
    for (let start = 0; start < bytes.length;) {
      const end = Math.min(bytes.length, start + BLOCK_BYTES - ((position + start) % BLOCK_BYTES));
      const zeros = ZEROS.subarray(0, end - start);
      if (zeros.compare(bytes, start, end) === 0 && (!this.dirty || this.#isZero(position + start, zeros))) {
        this.#writeAll(bytes.subarray(pending, start), position + pending);
        this.#setSize();
        pending = end;
      }
      start = end;
    }
    this.#writeAll(bytes.subarray(pending), position + pending);
  }

  #isZero(position: number, zeros: Buffer): boolean {
    this.#setSize();
    return holdsBytes(this.blocks, position, zeros);
  }

  #writeAll(bytes: Uint8Array, position: number): void {
    for (let done = 0; done < bytes.length;)
      done += writeSync(this.#open(), bytes, done, bytes.length - done, position + done);
  }

  /** A file that ends in a hole, or that an earlier attempt left longer, gets its length from this. */
  #setSize(): void {
    if (!this.#sized) ftruncateSync(this.#open(), this.#sizeBytes);
    this.#sized = true;
  }

  /** @returns what could not be set. */
  finish(newborns: Newborns): string[] {
    if (this.dirty) this.#setSize();
    const fd = this.#open();
    const metadata = this.#metadata;
    if (!metadata) return [];
    return setMetadata({ fd }, this.#isNew ? newborns.stillToSet(fd, this.#path, metadata) : metadata);
  }

  close(): void {
    const fd = this.#fd;
    this.#fd = undefined;
    if (fd !== undefined) closeSync(fd);
  }
}

/** Any block of zeros in `bytes` covers one of the words that this samples. */
function mayHoldZeroBlock(bytes: Uint8Array): boolean {
  for (let at = 0; at + 4 <= bytes.length; at += BLOCK_BYTES / 2) {
    if ((bytes[at]! | bytes[at + 1]! | bytes[at + 2]! | bytes[at + 3]!) === 0) return true;
  }
  return false;
}
