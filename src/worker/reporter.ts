/** The worker's standard output: JSON lines for the operator and for `kubectl logs`. */
import type { Change, Progress } from '../api/run.ts';
import { printable } from '../api/text.ts';
import { MESSAGE_VERSION, type Report } from '../api/worker-messages.ts';

/** Half the interval at which status is written. */
const PROGRESS_INTERVAL_MS = 1000;
/** Enough to review a dry run, and far below the size at which the kubelet rotates a log. */
const MAX_LOGGED_CHANGES = 10_000;

type WorkerState = Omit<Report, 'report' | 'runningMs'>;

export class Reporter {
  readonly #write: (line: string) => void;
  readonly #nowMs: () => number;
  /** What the last report said. */
  state: WorkerState = {};
  #spentMs: number;
  #runningSinceMs: number | undefined;
  #printedAtMs = -Infinity;
  #changes = 0;

  constructor(write: (line: string) => void, nowMs: () => number, spentMs: number) {
    this.#write = write;
    this.#nowMs = nowMs;
    this.#spentMs = spentMs;
    this.#runningSinceMs = nowMs();
  }

  /** Over all attempts, without the time spent waiting for a credential. */
  get runningMs(): number {
    return Math.round(this.#spentMs + (this.#runningSinceMs === undefined ? 0 : this.#nowMs() - this.#runningSinceMs));
  }

  /** Prints at once. */
  update(changes: WorkerState): void {
    this.#spentMs = this.runningMs;
    this.state = { ...this.state, ...changes };
    this.#printedAtMs = this.#nowMs();
    this.#runningSinceMs = this.state.missing === undefined ? this.#printedAtMs : undefined;
    this.#print({ report: MESSAGE_VERSION, runningMs: this.#spentMs, ...this.state } satisfies Report);
  }

  progress(progress: Progress): void {
    const isDue = this.#nowMs() - this.#printedAtMs >= PROGRESS_INTERVAL_MS;
    if (isDue || progress.step !== this.state.progress?.step) this.update({ progress: { ...progress } });
    else this.state.progress = { ...progress };
  }

  change({ action, path }: Change): void {
    if (++this.#changes <= MAX_LOGGED_CHANGES) this.#print({ change: action, path });
  }

  #print(value: object): void {
    this.#write(`${printable(JSON.stringify(value))}\n`);
  }
}
