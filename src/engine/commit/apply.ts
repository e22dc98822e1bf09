/** Carries out a commit's steps, for the first time or again after a kill. */
import { type Stats, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { RefloatError } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { EventLoopYielder } from '../event-loop-yielder.ts';
import { hasCode, targetError } from '../volume/fs-errors.ts';
import { type Metadata, setMetadata } from '../volume/metadata.ts';
import { osPath } from '../volume/names.ts';
import { lstatIfExists, matches } from '../volume/signature.ts';
import { stagedPath } from '../volume/staging-area.ts';
import type { Target } from '../volume/target.ts';
import type { Warnings } from '../warnings.ts';
import { NoFollowResolver } from './no-follow-resolver.ts';
import { deepFingerprint, replayFingerprint } from './replay-fingerprint.ts';
import type { CommitStep } from './steps.ts';

export interface Applied {
  /** Whether any name was added, replaced or removed. */
  changed: boolean;
  /** The first path that was not as its step expected. It was left alone, and nothing was deleted after it. */
  drift?: string;
  /** The error that ended the commit. Folders were still closed after it. */
  failure?: unknown;
  /** Steps for `applySteps` once the staging areas are gone. */
  late: CommitStep[];
}

/**
 * Cannot be aborted, and does not throw for a step that fails.
 * @param replay whether an earlier attempt began these steps, so that anything may have happened since.
 */
export async function applySteps(
  steps: Iterable<CommitStep>,
  target: Target,
  warnings: Warnings,
  replay = false,
): Promise<Applied> {
  const applier = new Applier(target, warnings, replay);
  const { applied } = applier;
  const yielder = new EventLoopYielder();
  try {
    for (const step of steps) {
      if (yielder.due) await yielder.yield();
      if (step.do === 'setFolder' && step.late) applied.late.push({ ...step, late: false });
      else if (step.do === 'setFolder' || applied.failure === undefined) applier.attempt(step);
    }
  } finally {
    applier.close();
  }
  return applied;
}

export function driftError(path: string): RefloatError {
  return new RefloatError('Conflict', `${quote(path || '/')} was changed by something else during the restore`);
}

class Applier {
  readonly applied: Applied = { changed: false, late: [] };
  readonly #target: Target;
  readonly #warnings: Warnings;
  readonly #replay: boolean;
  readonly #live: NoFollowResolver;
  readonly #staged: NoFollowResolver;

  constructor(target: Target, warnings: Warnings, replay: boolean) {
    this.#replay = replay;
    this.#target = target;
    this.#warnings = warnings;
    this.#live = new NoFollowResolver(target);
    this.#staged = new NoFollowResolver(target);
  }

  attempt(step: CommitStep): void {
    try {
      if (!this.#apply(step)) this.applied.drift ??= step.path;
    } catch (error) {
      this.applied.failure ??= targetError(error, this.#target.at(step.path));
    }
  }

  close(): void {
    this.#live.close();
    this.#staged.close();
  }

  /** @returns false on drift. */
  #apply(step: CommitStep): boolean {
    switch (step.do) {
      case 'put':
        return this.#put(step);
      case 'remove':
      case 'removeFolder':
        return this.applied.drift !== undefined || this.#remove(step);
      case 'setLeaf': {
        // A kill may have come between setting the time and the rest.
        const { mtimeMs = Number.NaN } = step.metadata;
        const expected = (stats: Stats): boolean =>
          matches(step.signature, stats) || Math.abs(stats.mtimeMs - mtimeMs) < 1;
        return this.#set(step.path, step.metadata, (stats) => !stats.isDirectory() && expected(stats));
      }
      case 'open':
      case 'setFolder':
        this.#set(step.path, step.do === 'open' ? { mode: step.mode | 0o700 } : step.metadata, (stats) =>
          stats.isDirectory(),
        );
        return true;
    }
  }

  #put({ path, host, replaces, becomes, overwrites }: Extract<CommitStep, { do: 'put' }>): boolean {
    const from = this.#staged.reach(stagedPath(host, path));
    const to = this.#live.reach(path);
    if (to === undefined) return false;
    const staged = from === undefined ? undefined : lstatIfExists(from);
    const present = lstatIfExists(to);
    const isOld = replaces === 'folder' ? present?.isDirectory() : matches(replaces, present);
    if (!staged) return present !== undefined && becomes.split(':')[0] === replayFingerprint(present);
    if (this.#replay && deepFingerprint(from!, staged) !== becomes) return false;
    const mayGo =
      overwrites !== undefined &&
      !present?.isDirectory() &&
      (!this.#replay || replayFingerprint(present) === overwrites);
    if (present && !isOld && !mayGo) return false;
    if (present?.isDirectory()) {
      if (!this.#removeIfEmpty(to)) return false;
    } else if (present && staged.isDirectory()) this.#change(() => unlinkSync(to));
    this.#change(() => renameSync(from!, to));
    return true;
  }

  #remove(step: Extract<CommitStep, { do: 'remove' | 'removeFolder' }>): boolean {
    const path = this.#live.reach(step.path);
    const present = path === undefined ? undefined : lstatIfExists(path);
    if (!present) return true;
    if (step.do === 'removeFolder') return present.isDirectory() && this.#removeIfEmpty(path!);
    if (!matches(step.signature, present)) return false;
    this.#change(() => unlinkSync(osPath(path!)));
    return true;
  }

  #removeIfEmpty(path: string): boolean {
    try {
      this.#change(() => rmdirSync(osPath(path)));
      return true;
    } catch (error) {
      if (hasCode(error, 'ENOTEMPTY', 'EEXIST')) return false;
      throw error;
    }
  }

  #set(path: string, metadata: Metadata, isExpected: (stats: Stats) => boolean): boolean {
    const done = this.#live.withSubject(path, (subject, stats) => {
      if (!isExpected(stats)) return false;
      // The root belongs to the volume, so what cannot be set on it is no loss.
      for (const message of setMetadata(subject, metadata)) if (path !== '') this.#warnings.add(message, path);
      return true;
    });
    return done === true;
  }

  #change(action: () => void): void {
    action();
    this.applied.changed = true;
  }
}
