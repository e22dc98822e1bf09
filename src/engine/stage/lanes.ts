/**
 * Cuts work into parcels. Each thread draws on a lane of its own while that lasts, so that threads write different files
 * in different folders: the kernel lets only one at a time write to either.
 */
import type { Pace } from '../pace.ts';
import type { Work } from './tasks.ts';

const MIB = 1024 * 1024;
/** Enough parcels in hand that a thread has its next URLs signed before it runs dry. */
export const PARCELS_IN_HAND = 4;
/** Large parcels hide a slow service and need fewer calls of it. They shrink towards the end, so that all finish together. */
const PARCEL_BYTES = { least: 8 * MIB, most: 32 * MIB };
/** The length of the packed pieces stands in for their number, which is about 230. */
const MAX_PACKED_LENGTH = 20_000;

/** An `undefined` is a chance to give way. */
export type Steps = IterableIterator<Work | undefined>;

export class Lanes {
  readonly #lanes: (Steps | undefined)[];
  readonly #threads: number;
  readonly #holdsBack: () => boolean;
  #bytesLeft: number;

  /**
   * @param sizeBytes of all the work, or 0 if that is not known.
   * @param holdsBack whether parcels must be small for now.
   */
  constructor(lanes: readonly Steps[], sizeBytes: number, threads: number, holdsBack = (): boolean => false) {
    this.#lanes = [...lanes];
    this.#bytesLeft = sizeBytes;
    this.#threads = threads;
    this.#holdsBack = holdsBack;
  }

  get isEmpty(): boolean {
    return !this.#lanes.some(Boolean);
  }

  /** What a parcel should hold now. */
  get parcelBytes(): number {
    const share = this.#holdsBack() ? 0 : this.#bytesLeft / (this.#threads * PARCELS_IN_HAND * 2);
    return Math.min(PARCEL_BYTES.most, Math.max(PARCEL_BYTES.least, share));
  }

  /** The next parcel for a thread. It may be empty at the end of a lane. */
  async take(thread: number, pace: Pace): Promise<{ works: Work[]; bytes: number }> {
    const own = this.#lanes[thread] ? thread : this.#lanes.findLastIndex(Boolean);
    const lane = this.#lanes[own]!;
    const works: Work[] = [];
    let [bytes, packedLength] = [0, 0];
    while (bytes < this.parcelBytes && packedLength < MAX_PACKED_LENGTH) {
      const { done, value: work } = lane.next();
      if (done) {
        this.#lanes[own] = undefined;
        break;
      }
      if (pace.due) await pace.rest();
      if (!work) continue;
      works.push(work);
      bytes += work.task.lengthBytes;
      packedLength += work.task.pieces.length + 8;
    }
    this.#bytesLeft -= bytes;
    return { works, bytes };
  }
}
