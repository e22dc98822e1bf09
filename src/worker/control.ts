/** The operator's side of the conversation, as the worker sees it: two files that the kubelet keeps current. */
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RefloatError, messageOf } from '../api/errors.ts';
import { DEFAULT_OPTIONS } from '../api/run.ts';
import { type Directive, LEAVE_ALWAYS, LEAVE_AT_START, MESSAGE_VERSION, type Task } from '../api/worker-messages.ts';

/** The kubelet swaps a symlink to update a volume, which file watchers miss; reading a small file is cheap. */
export const POLL_MS = 50;
/** How long leave holds unless it is withdrawn. With `PerFile`, the second is the time between two requests. */
const LEAVE_AT_START_MS = 5000;
const LEAVE_GRANTED_MS = 15_000;

/** @throws RefloatError `InvalidRequest` unless the folder holds a task of this release's version. */
export function readTask(controlDir: string): Task {
  const file = join(controlDir, 'task');
  try {
    const task = JSON.parse(readFileSync(file, 'utf8')) as Task;
    if (task.version === MESSAGE_VERSION && task.action === 'cleanUp') return task;
    // The operator of an earlier release leaves out the options that it does not know.
    if (task.version === MESSAGE_VERSION && task.action === 'restore') {
      return { ...task, options: { ...DEFAULT_OPTIONS, ...task.options } };
    }
    throw new Error(`it is not a task of version ${MESSAGE_VERSION}; the operator and the worker need the same image`);
  } catch (error) {
    throw new RefloatError('InvalidRequest', `cannot read the task in ${file}: ${messageOf(error)}`);
  }
}

/** Resolves after one polling interval. @throws the signal's reason. */
export async function nextPoll(signal: AbortSignal): Promise<void> {
  await sleep(POLL_MS);
  signal.throwIfAborted();
}

export class Control {
  readonly #file: string;
  readonly #nowMs: () => number;
  #leave: { request: string; untilMs: number; quietPeriod: string | undefined };

  constructor(controlDir: string, nowMs: () => number) {
    this.#file = join(controlDir, 'directive');
    this.#nowMs = nowMs;
    const { quietPeriod } = this.directive();
    this.#leave = { request: LEAVE_AT_START, untilMs: nowMs() + LEAVE_AT_START_MS, quietPeriod };
  }

  /** A directive that cannot be read allows nothing and cancels nothing. */
  directive(): Directive {
    try {
      return (JSON.parse(readFileSync(this.#file, 'utf8')) as Directive | null) ?? {};
    } catch {
      return {};
    }
  }

  /**
   * Resolves once the target may change. Calls `ask` with a request for the operator, and with none when answered.
   * @returns whether the worker was without leave for a time, in which a Pod may have written. Leave that has only aged
   * is confirmed again and does not count: a walk of a large tree outlasts it, and would be repeated for ever.
   */
  async awaitLeave(ask: (request: string | undefined) => void, signal: AbortSignal): Promise<boolean> {
    const held = this.#leave;
    let directive = this.directive();
    if (directive.leave === LEAVE_ALWAYS) return false;
    const stands = (): boolean => directive.leave === held.request && directive.quietPeriod === held.quietPeriod;
    if (stands() && this.#nowMs() < held.untilMs) return false;

    const request = randomUUID();
    let wasWithdrawn = false;
    ask(request);
    try {
      while (directive.leave !== request && directive.leave !== LEAVE_ALWAYS) {
        wasWithdrawn ||= !stands();
        await nextPoll(signal);
        directive = this.directive();
      }
    } finally {
      ask(undefined);
    }
    const { quietPeriod } = directive;
    this.#leave = { request, untilMs: this.#nowMs() + LEAVE_GRANTED_MS, quietPeriod };
    // The kubelet may skip a directive, so a withdrawal can show in nothing but the new quiet period.
    return wasWithdrawn || quietPeriod !== held.quietPeriod;
  }
}
