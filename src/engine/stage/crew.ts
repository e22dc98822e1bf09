/**
 * The threads of a restore. Each does its own downloading, decrypting, hashing and synchronous writing, so that no
 * content crosses between threads. The main thread is the first of them: it costs no memory and no start-up time.
 */
import { RefloatError } from '../../api/errors.ts';
import type { RestoreOptions } from '../../api/run.ts';
import { Pace } from '../pace.ts';
import type { Backup } from '../tree/load.ts';
import type { Channel } from './channel.ts';
import { Gauges } from './gauges.ts';
import { Hand } from './hand.ts';
import { Lanes, PARCELS_IN_HAND, type Steps } from './lanes.ts';
import { runParcel } from './run-parcel.ts';
import { SharedPieces } from './shared-pieces.ts';
import type { Call, HandSettings, NotesLocation, Parcel, TaskResult, Work } from './tasks.ts';
import { type Threads, defaultThreads, isLarge } from './threads.ts';

/** The sources give up long before this; it is the deadline of last resort. */
const STALL_MS = 10 * 60_000;

interface Member {
  run(parcel: Parcel): Promise<TaskResult[]>;
  bytes: number;
  parcels: number;
}

export class Crew {
  readonly gauges = new Gauges();
  readonly shared = new SharedPieces();
  /** How many threads it may use. */
  readonly size: number;
  readonly #backup: Backup;
  readonly #signal: AbortSignal;
  readonly #settings: HandSettings;
  readonly #threads: Threads;
  readonly #hand: Hand;
  readonly #members: Member[];
  readonly #underWay = new Set<Promise<void>>();
  #wake: (() => void) | undefined;

  constructor(backup: Backup, options: RestoreOptions, threads: Threads, signal: AbortSignal) {
    this.#backup = backup;
    this.#signal = signal;
    this.#threads = threads;
    this.size = options.threads ?? (isLarge(backup.tree) ? defaultThreads() : 1);
    threads.serve = (call) => this.#serve(call);
    const { bandwidthBytesPerSecond } = options;
    this.#settings = { reader: backup.snapshot.reader, bandwidthBytesPerSecond, gauges: this.gauges.memory };
    this.#hand = new Hand(this.#settings, (call) => this.#serve(call));
    this.#members = [{ run: (parcel) => runParcel(parcel, this.#hand), bytes: 0, parcels: 0 }];
  }

  run(steps: Steps, notes: NotesLocation | undefined): Promise<void> {
    return this.runLanes([steps], 0, notes);
  }

  /**
   * Does all the work, pulling it only as fast as it gets done. After a failure, `close` must be awaited before the
   * staged files are touched.
   * @param sizeBytes of all the work, or 0 if that is not known.
   */
  async runLanes(steps: readonly Steps[], sizeBytes: number, notes: NotesLocation | undefined): Promise<void> {
    const failed = this.#hand.signal;
    const abort = (): void => this.fail(this.#signal.reason);
    const watchdog = this.#watchForStall();
    this.#signal.addEventListener('abort', abort);
    try {
      this.#signal.throwIfAborted();
      const pace = new Pace(failed);
      const lanes = new Lanes(steps, sizeBytes, this.size, () => this.shared.wantsLittleInHand);
      while (!lanes.isEmpty) {
        const member = await this.#freeMember(lanes.parcelBytes);
        const { works, bytes } = await lanes.take(this.#members.indexOf(member), pace);
        if (works.length > 0) this.#handOut(member, works, bytes, notes);
      }
      while (this.#underWay.size > 0) await this.#nextChange();
      failed.throwIfAborted();
    } finally {
      clearInterval(watchdog);
      this.#signal.removeEventListener('abort', abort);
    }
  }

  /** Makes the present or next `run` throw. */
  fail(error: unknown): void {
    this.#hand.stop(error);
    this.#wake?.();
  }

  /** Afterwards no thread writes any more. */
  async close(): Promise<void> {
    await Promise.all([this.#hand.close(), this.#threads.close()]);
  }

  #handOut(member: Member, works: readonly Work[], bytes: number, notes: NotesLocation | undefined): void {
    member.bytes += bytes;
    member.parcels++;
    const finished: Promise<void> = member
      .run({ tasks: works.map(({ task }) => task), notes })
      .then((results) => {
        if (!this.#hand.signal.aborted) works.forEach((work, at) => work.done(results[at]!));
      })
      .catch((error: unknown) => this.fail(error))
      .finally(() => {
        member.bytes -= bytes;
        member.parcels--;
        this.#underWay.delete(finished);
        this.#wake?.();
      });
    this.#underWay.add(finished);
  }

  async #freeMember(parcelBytes: number): Promise<Member> {
    this.#hand.signal.throwIfAborted();
    // The others join once there is more than one parcel to do.
    if (this.#underWay.size > 0 && this.#members.length < this.size) {
      this.#threads.start(this.size);
      this.#members.push(...this.#threads.channels.map((channel) => this.#enlist(channel)));
    }
    for (;;) {
      const free = this.#members.filter(
        ({ bytes, parcels }) => parcels < PARCELS_IN_HAND && bytes < (PARCELS_IN_HAND + 1) * parcelBytes,
      );
      if (free.length > 0) return free.reduce((least, member) => (member.parcels < least.parcels ? member : least));
      await this.#nextChange();
    }
  }

  async #nextChange(): Promise<void> {
    this.#hand.signal.throwIfAborted();
    await new Promise<void>((resolve) => (this.#wake = resolve));
    this.#hand.signal.throwIfAborted();
  }

  #enlist(channel: Channel): Member {
    channel.call({ method: 'join', settings: this.#settings }).catch((error: unknown) => this.fail(error));
    return { run: (parcel) => channel.call({ method: 'run', parcel }) as Promise<TaskResult[]>, bytes: 0, parcels: 0 };
  }

  async #serve(call: Call): Promise<unknown> {
    if (call.method === 'share') return this.shared.get(call.piece, this.#hand);
    return call.method === 'ask' ? this.#backup.snapshot.answer?.(call.question, this.#hand.signal) : undefined;
  }

  #watchForStall(): NodeJS.Timeout {
    let before = this.gauges.pulse;
    return setInterval(() => {
      const now = this.gauges.pulse;
      if (now === before)
        this.fail(new RefloatError('DownloadStalled', `nothing arrived for ${STALL_MS / 60_000} minutes`));
      before = now;
    }, STALL_MS);
  }
}
