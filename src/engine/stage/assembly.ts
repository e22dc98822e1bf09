/**
 * Builds one stretch of a staged file. Each piece comes from the first of these that has it: the staged file itself,
 * as an earlier attempt left it; the file that it replaces; the source. Bytes from the disk count only if their digest
 * is right, so an attempt that dies needs to have recorded nothing, and nothing that it left is trusted.
 */
import { closeSync } from 'node:fs';
import type { Piece } from '../source.ts';
import { knownSizes, unpackPieces } from '../tree/pieces.ts';
import { type Stretch, blocksOf, hasDigest, openIfRegular } from './disk-bytes.ts';
import { type Destination, type Need, WrongLength, download } from './download.ts';
import type { Hand } from './hand.ts';
import { StagedFile } from './staged-file.ts';
import { NOTHING_TO_TELL, type StageTask, type TaskResult } from './tasks.ts';

type PlacedNeed = Need & { offset: number };

export async function assemble(task: StageTask, hand: Hand): Promise<TaskResult> {
  const file = task.path === undefined ? undefined : new StagedFile(task.path, task);
  try {
    const assembly = new Assembly(task, hand, file);
    await assembly.run();
    return assembly.finish();
  } finally {
    file?.close();
  }
}

/** A new file of known lengths passes through no async method here: for small files, those cost more than hashing. */
class Assembly implements Destination {
  readonly task: StageTask;
  readonly hand: Hand;
  readonly file: StagedFile | undefined;
  end = 0;
  readonly #pieces: Piece[];
  #result: TaskResult | undefined;

  constructor(task: StageTask, hand: Hand, file: StagedFile | undefined) {
    this.task = task;
    this.hand = hand;
    this.file = file;
    this.#pieces = unpackPieces(task.pieces);
  }

  run(): Promise<void> {
    const sizes = knownSizes(this.#pieces, this.task.lengthBytes);
    return sizes ? this.#inAnyOrder(sizes) : this.#withoutSizes();
  }

  /** Once all is written. Further calls only give the same result. */
  finish(): TaskResult {
    if (this.#result) return this.#result;
    this.hand.signal.throwIfAborted();
    const refused = this.file?.finish(this.hand.newborns);
    this.file?.close();
    return (this.#result = refused?.length ? { refused } : NOTHING_TO_TELL);
  }

  async #withoutSizes(): Promise<void> {
    const { lengthBytes, oldPath } = this.task;
    // Lengths, even guessed ones, let the old file's pieces be used. A wrong guess shows when a piece arrives.
    const [guess] = oldPath === undefined ? [] : await this.hand.guessSizes(this.#pieces, lengthBytes);
    if (guess) {
      try {
        return await this.#inAnyOrder(guess);
      } catch (error) {
        if (!(error instanceof WrongLength)) throw error;
        this.file!.dirty = true;
      }
    }
    await this.#inOrder();
  }

  #inAnyOrder(sizes: readonly number[]): Promise<void> {
    const needs: PlacedNeed[] = [];
    let { offset } = this.task;
    for (const sizeBytes of sizes) {
      needs.push({ piece: this.#pieces[needs.length]!, index: needs.length, offset, sizeBytes });
      offset += sizeBytes;
    }
    const onDisk = this.task.resumed || this.task.oldPath !== undefined;
    const finish = (): unknown => this.finish();
    return onDisk ? this.#reuse(needs).then((unmet) => this.#download(unmet, finish)) : this.#download(needs, finish);
  }

  async #inOrder(): Promise<void> {
    const { lengthBytes, resumed } = this.task;
    let first = 0;
    if (resumed) {
      const known: PlacedNeed[] = [];
      for (const [index, piece] of this.#pieces.entries()) {
        const { sizeBytes } = this.hand.notes.complete(piece);
        if (sizeBytes === undefined || this.end + sizeBytes > lengthBytes) break;
        known.push({ piece, index, offset: this.end, sizeBytes });
        this.end += sizeBytes;
      }
      await this.#download(await this.#reuse(known));
      first = known.length;
    }
    const sizeBytes = lengthBytes / this.#pieces.length;
    const rest = this.#pieces.slice(first);
    await this.#download(
      rest.map((piece, at) => ({ piece, index: first + at, offset: undefined, sizeBytes })),
      () => this.end === lengthBytes && this.finish(),
    );
    if (this.end !== lengthBytes) throw new WrongLength('its chunks hold', this.end, lengthBytes);
  }

  /** @returns the needs that the disk could not meet. */
  async #reuse(needs: readonly PlacedNeed[]): Promise<Need[]> {
    const [hand, file, { oldPath, resumed }] = [this.hand, this.file!, this.task];
    const passOn = await hand.diskTurn.take();
    let oldFd: number | undefined;
    try {
      hand.signal.throwIfAborted();
      oldFd = oldPath === undefined ? undefined : openIfRegular(oldPath);
      const unmet: Need[] = [];
      for (const need of needs) {
        const { piece } = need;
        const digest = piece.digest ?? hand.notes.complete(piece).digest;
        const stretch = digest === undefined ? undefined : { ...need, digest };
        const staged = stretch && resumed && (await hasDigest(file.blocks, stretch, hand));
        if (staged || (stretch && oldFd !== undefined && (await this.#copy(oldFd, stretch)))) {
          this.note(piece, need.sizeBytes, undefined);
          hand.gauges.addStaged(need.sizeBytes);
        } else unmet.push(need);
      }
      return unmet;
    } finally {
      if (oldFd !== undefined) closeSync(oldFd);
      file.close();
      passOn();
    }
  }

  /** Hashes before it writes, so that a changed piece costs no write, and again as it writes, in case the file is live. */
  async #copy(oldFd: number, stretch: Stretch): Promise<boolean> {
    const [hand, file, read] = [this.hand, this.file!, blocksOf(oldFd)];
    if (!(await hasDigest(read, stretch, hand))) return false;
    const write = (block: Buffer, position: number): void => file.write([Buffer.from(block)], position, block.length);
    const copied = await hasDigest(read, stretch, hand, write);
    file.dirty ||= !copied;
    return copied;
  }

  #download(needs: readonly Need[], onWhole?: () => void): Promise<void> {
    if (needs.length === 0) return Promise.resolve();
    const { openReader } = this.hand;
    return openReader
      ? download(needs, this, openReader, onWhole)
      : this.hand.reader().then(() => this.#download(needs, onWhole));
  }

  note(piece: Piece, sizeBytes: number, digest: string | undefined): void {
    const learned = digest !== undefined || (piece.sizeBytes === undefined && this.#pieces.length > 1);
    if (learned && this.file) this.hand.notes.add(piece.id, sizeBytes, digest);
  }
}
