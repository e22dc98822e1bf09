/**
 * Keeps signed URLs ready just ahead of the downloads. Announced chunks are grouped into blocks, in order. Reading
 * from a block signs it and the next few, so reads that run at several places each get their own lead.
 */
import { setImmediate } from 'node:timers/promises';
import type { SignedUrl } from './reader-protocol.ts';

/** Chunks that are announced and never read are forgotten beyond this many. */
const MAX_ANNOUNCED = 50_000;
/** The first block is small, so that downloads start soon; later ones double up to the batch size. */
const FIRST_BLOCK = 32;

export interface CachedUrl extends SignedUrl {
  /** On the monotonic clock. Earlier than the URL's end, since a request takes time to arrive. */
  staleAt: number;
  block: UrlBlock;
}

interface AnnouncedChunk {
  /** How many reads of this chunk are still to come. */
  reads: number;
  signed: CachedUrl | undefined;
}

interface UrlBlock {
  index: number;
  chunks: Map<string, AnnouncedChunk>;
  /** Undefined until it is first signed; it takes no more chunks after that. */
  staleAt: number | undefined;
  signing: Promise<void> | undefined;
}

export class UrlPrefetcher {
  readonly #sign: (hashes: string[]) => Promise<(SignedUrl | undefined)[]>;
  readonly #batch: number;
  readonly #blocks = new Map<number, UrlBlock>();
  readonly #blockOf = new Map<string, UrlBlock>();
  #nextIndex = 0;
  #open: UrlBlock | undefined;
  #urgent: UrlBlock | undefined;

  constructor(sign: (hashes: string[]) => Promise<(SignedUrl | undefined)[]>, batch: number) {
    this.#sign = sign;
    this.#batch = batch;
  }

  announce(hash: string): void {
    const known = this.#blockOf.get(hash)?.chunks.get(hash);
    if (known) {
      known.reads++;
      return;
    }
    let block = this.#open;
    if (!block || block.staleAt !== undefined || block.chunks.size >= this.#capacityOf(block)) {
      block = this.#open = newBlock(this.#nextIndex++);
      this.#forgetOldest();
      this.#blocks.set(block.index, block);
    }
    block.chunks.set(hash, { reads: 1, signed: undefined });
    this.#blockOf.set(hash, block);
  }

  /**
   * The URL for a read that starts now; undefined if the service has none for this chunk.
   * `lead` is how many chunks beyond this one's block should be signed.
   */
  take(hash: string, lead: number): CachedUrl | undefined | Promise<CachedUrl | undefined> {
    const block = this.#blockOf.get(hash);
    const chunk = block?.chunks.get(hash);
    if (!block || !chunk) return this.fresh(hash);
    if (!block.signing && (block.staleAt ?? 0) <= performance.now()) this.#signBlock(block);
    this.#signAhead(block, lead);
    if (--chunk.reads === 0) {
      this.#blockOf.delete(hash);
      block.chunks.delete(hash);
      if (block.chunks.size === 0) this.#blocks.delete(block.index);
    }
    return block.signing ? block.signing.then(() => chunk.signed) : chunk.signed;
  }

  /** A URL signed for this very call. Calls in one turn of the event loop share a request. */
  async fresh(hash: string): Promise<CachedUrl | undefined> {
    let block = this.#urgent;
    if (!block || block.chunks.size >= this.#batch) {
      const urgent = (block = this.#urgent = newBlock(-1));
      block.signing = setImmediate().then(() => {
        if (this.#urgent === urgent) this.#urgent = undefined;
        return this.#fill(urgent);
      });
    }
    const chunk = block.chunks.get(hash) ?? { reads: 1, signed: undefined };
    block.chunks.set(hash, chunk);
    await block.signing;
    return chunk.signed;
  }

  /** Storage has refused a URL, so those signed with it are probably dead too. */
  markStale({ block, staleAt }: CachedUrl): void {
    if (block.staleAt !== undefined && block.staleAt <= staleAt) block.staleAt = 0;
  }

  #signAhead({ index }: UrlBlock, lead: number): void {
    for (let next = index + 1, chunks = 0; chunks < lead && next < this.#nextIndex; next++) {
      const block = this.#blocks.get(next);
      chunks += block ? this.#capacityOf(block) : this.#batch;
      if (!block || block.staleAt !== undefined) continue;
      // The last block may still grow, so it waits until it is next in line.
      if (block !== this.#open || next === index + 1) this.#signBlock(block);
    }
  }

  #signBlock(block: UrlBlock): void {
    block.staleAt = 0;
    block.signing = this.#fill(block).finally(() => (block.signing = undefined));
    // Reads that wait for the block see a failure. Later ones sign it again.
    block.signing.catch(() => {});
  }

  async #fill(block: UrlBlock): Promise<void> {
    const chunks = [...block.chunks.values()];
    const urls = await this.#sign([...block.chunks.keys()]);
    const now = performance.now();
    let blockStaleAt = Infinity;
    let index = 0;
    for (const chunk of chunks) {
      const signed = urls[index++];
      chunk.signed = undefined;
      if (!signed) continue;
      const { url, lifetimeMs, sizeHint } = signed;
      const staleAt = now + lifetimeMs - Math.min(30_000, lifetimeMs / 4);
      chunk.signed = { url, lifetimeMs, sizeHint, staleAt, block };
      blockStaleAt = Math.min(blockStaleAt, staleAt);
    }
    block.staleAt = blockStaleAt;
  }

  #capacityOf({ index }: UrlBlock): number {
    return Math.min(this.#batch, FIRST_BLOCK * 2 ** index);
  }

  #forgetOldest(): void {
    if (this.#blockOf.size < MAX_ANNOUNCED) return;
    for (const block of this.#blocks.values()) {
      for (const hash of block.chunks.keys()) this.#blockOf.delete(hash);
      this.#blocks.delete(block.index);
      if (this.#blockOf.size < MAX_ANNOUNCED) return;
    }
  }
}

function newBlock(index: number): UrlBlock {
  return { index, chunks: new Map(), staleAt: undefined, signing: undefined };
}
