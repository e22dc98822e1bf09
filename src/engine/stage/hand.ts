/** What each thread has for its work: the source's reader, and the limits and notes around it. */
import { setMaxListeners } from 'node:events';
import { Pace } from '../pace.ts';
import type { Piece, PieceReader, PieceSink, ReaderModule } from '../source.ts';
import { sum } from '../tree/pieces.ts';
import { Gauges } from './gauges.ts';
import { Newborns } from './newborns.ts';
import { Notes } from './notes.ts';
import { Slots, Turn } from './slots.ts';
import type { Call, HandSettings } from './tasks.ts';

export class Hand {
  readonly gauges: Gauges;
  readonly notes = new Notes();
  readonly newborns = new Newborns();
  readonly slots: Slots;
  /** Tasks read the disk one at a time. */
  readonly diskTurn = new Turn();
  readonly signal: AbortSignal;
  readonly pace: Pace;
  readonly #stop = new AbortController();
  readonly #settings: HandSettings;
  readonly #callMain: (call: Call) => Promise<unknown>;
  #opening: Promise<PieceReader> | undefined;
  #reader: PieceReader | undefined;

  constructor(settings: HandSettings, callMain: (call: Call) => Promise<unknown>) {
    this.#settings = settings;
    this.#callMain = callMain;
    this.gauges = new Gauges(settings.gauges);
    this.signal = this.#stop.signal;
    this.pace = new Pace(this.signal);
    this.slots = new Slots(() => this.#reader?.concurrency ?? 1, this.pace);
    setMaxListeners(0, this.signal);
  }

  /** The reader is opened on first use, so a restore that needs no download loads no network code. */
  reader(): Promise<PieceReader> {
    return (this.#opening ??= this.#open());
  }

  /** What `reader` has resolved to, if it has. */
  get openReader(): PieceReader | undefined {
    return this.#reader;
  }

  /** Resolves once the piece is verified. Call `reader` first. */
  read(piece: Piece, sink: PieceSink, shared = false): Promise<void> {
    if (this.signal.aborted) return Promise.reject(this.signal.reason);
    if (!shared) return this.#reader!.read(piece, sink);
    return this.#callMain({ method: 'share', piece }).then((bytes) => sink.write(bytes as Uint8Array));
  }

  /** The source's guesses at the lengths of a file's pieces that add up to its size. */
  async guessSizes(pieces: readonly Piece[], sizeBytes: number): Promise<number[][]> {
    const guesses = (await (await this.reader()).guessSizes?.(pieces)) ?? [];
    const sound = (size: number): boolean => Number.isSafeInteger(size) && size >= 0;
    return guesses.filter((sizes) => sizes.length === pieces.length && sizes.every(sound) && sum(sizes) === sizeBytes);
  }

  /** Ends all work; nothing is written afterwards. */
  stop(reason: unknown): void {
    this.#stop.abort(reason);
  }

  async close(): Promise<void> {
    this.stop(new Error('closed'));
    this.notes.close();
    await this.#opening?.then((reader) => reader.close()).catch(() => {});
  }

  async #open(): Promise<PieceReader> {
    const { reader, bandwidthBytesPerSecond: limit } = this.#settings;
    const module = (await import(reader.moduleUrl)) as ReaderModule;
    return (this.#reader = await module.openReader(reader.settings, {
      signal: this.signal,
      ask: (question) => this.#callMain({ method: 'ask', question }),
      throttle: (bytes) => (limit === undefined ? undefined : this.gauges.throttle(bytes, limit, this.signal)),
    }));
  }
}
