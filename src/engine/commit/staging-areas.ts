/** All that a run keeps on the target: its staging areas, their locks, and its journal. */
import { posix } from 'node:path';
import { NOTES_PREFIX } from '../tasks/learned-pieces.ts';
import { flush } from '../volume/flush.ts';
import { listNames } from '../volume/names.ts';
import { StagingArea, findStagingParents } from '../volume/staging-area.ts';
import { type Target, writeRefusal } from '../volume/target.ts';
import type { Warnings } from '../warnings.ts';
import { type Applied, applySteps } from './apply.ts';
import { Journal, type JournalHeader, RECORD_NAMES, type RunRecord, readRun, runIn, writeRun } from './journal.ts';
import type { CommitStep } from './steps.ts';

export class StagingAreas {
  readonly #target: Target;
  readonly #areas = new Map<string, StagingArea>();
  #late: CommitStep[] = [];
  /** The latest journal: this run's, or one that another run left unfinished. */
  journal: Journal | undefined;
  /** The run that staged what was found here. */
  earlierRun: RunRecord | undefined;
  /** Whether this attempt has begun to stage. */
  isTakenOver = false;

  constructor(target: Target) {
    this.#target = target;
  }

  /** Whether the target is part old and part new. */
  get isPartial(): boolean {
    return this.journal !== undefined && this.journal.state !== 'done';
  }

  /** The folders that hold a staging area. */
  get hosts(): ReadonlySet<string> {
    return new Set(this.#areas.keys());
  }

  /** Where the notes and the journal are kept. */
  get home(): string | undefined {
    return this.journal?.dir ?? this.#areas.values().next().value?.dir;
  }

  /**
   * Locks the staging areas that exist, and finishes a commit that was begun, whichever run began it.
   * @throws RefloatError `TargetBusy`
   */
  async recover(warnings: Warnings): Promise<Applied | undefined> {
    for (const host of findStagingParents(this.#target)) {
      if (writeRefusal(this.#target.at(host)) === 'EROFS') continue;
      const { dir } = this.#open(host, warnings);
      this.earlierRun ??= runIn(dir);
    }
    if (this.journal?.state === 'done')
      this.#late = Array.from(this.journal.steps().filter((step) => step.do === 'setFolder' && step.late));
    return this.journal?.state === 'pending' ? this.#carryOut(this.journal, warnings) : undefined;
  }

  /** Opens a staging area in each host. What another run staged is cleared, except for an unfinished journal. */
  prepare(hosts: Iterable<string>, run: RunRecord, notesKey: string, warnings: Warnings): void {
    for (const host of hosts) if (!this.#areas.has(host)) this.#open(host, warnings);
    this.isTakenOver = true;
    for (const area of this.#areas.values()) {
      const earlier = readRun(area.dir);
      // Staged files are checked before use, so those of any run are worth keeping.
      const notes = listNames(area.dir).filter((name) => name.startsWith(`${NOTES_PREFIX}${notesKey}-`));
      area.clear('tree', ...RECORD_NAMES, ...notes);
      if (earlier?.runKey !== run.runKey || earlier.pointInTime !== run.pointInTime) writeRun(area.dir, run);
    }
  }

  /** Takes back that the run was done, since the target has turned out to differ. */
  reopenJournal(): void {
    if (this.journal?.state === 'done') this.journal.settle('partial');
  }

  /** Journals the steps and carries them out. Steps that only set metadata need no staging area and no journal. */
  async commit(header: JournalHeader, steps: () => Iterable<CommitStep>, warnings: Warnings): Promise<Applied> {
    const { home, journal: before } = this;
    if (home === undefined) {
      const applied = await applySteps(steps(), this.#target, warnings);
      this.#late = applied.late;
      await this.#flush(steps);
      return applied;
    }
    this.journal = Journal.write(home, header, steps());
    return this.#carryOut(this.journal, warnings, () => (this.journal = before));
  }

  /** @param takeBack called if the commit failed before it changed anything; absent when an earlier attempt may have. */
  async #carryOut(journal: Journal, warnings: Warnings, takeBack?: () => void): Promise<Applied> {
    let applied: Applied;
    try {
      applied = await applySteps(journal.steps(), this.#target, warnings, takeBack === undefined);
      await this.#flush(() => journal.steps());
    } catch (error) {
      // A journal that cannot be carried out must not stop every later run; a new plan will find what is left to do.
      journal.settle('partial');
      throw error;
    }
    const clean = applied.drift === undefined && applied.failure === undefined;
    if (!clean && !applied.changed && takeBack) {
      journal.withdraw();
      takeBack();
    } else journal.settle(clean && journal.header.final ? 'done' : 'partial');
    this.#late = applied.late;
    return applied;
  }

  async #flush(steps: () => Iterable<CommitStep>): Promise<void> {
    const target = this.#target;
    function* paths(): Generator<string> {
      const seen = new Set<string>();
      for (const { do: what, path } of steps()) {
        if (what === 'setLeaf' || what === 'setFolder') yield target.at(path);
        else if (seen.size < seen.add(posix.dirname(path)).size) yield target.at(path.slice(0, path.lastIndexOf('/')));
      }
    }
    await flush(this.fileSystems(), paths);
  }

  /** A folder on each file system that may have changed. */
  fileSystems(): string[] {
    return [...new Set(['', ...this.#areas.keys()])].map((host) => this.#target.at(host));
  }

  /** Removes all that is ours, and then sets the metadata of the folders that held it. */
  async remove(warnings: Warnings, succeeded: boolean): Promise<void> {
    const hosts = this.fileSystems();
    const areas = [...this.#areas.values()];
    // The journal goes last, so that a kill in between still finds the run finished.
    for (const area of areas) area.clear(...RECORD_NAMES);
    for (const area of areas.sort((a, b) => Number(a.dir === this.home) - Number(b.dir === this.home)))
      area.remove(!succeeded);
    this.#areas.clear();
    this.journal = undefined;
    if (!succeeded) return this.#target.uncreate();
    const late = this.#late.splice(0).map((step) => ({ ...step, late: false }));
    const { failure } = await applySteps(late, this.#target, warnings);
    if (failure) throw failure;
    await flush(hosts, () => [...hosts, ...this.#target.createdIn]);
  }

  /** Removes the staged files, but keeps the journal that says the target is part old and part new. */
  keepOnlyJournal(): void {
    if (this.journal?.state !== 'pending') for (const area of this.#areas.values()) area.clear(...RECORD_NAMES);
  }

  release(): void {
    for (const area of this.#areas.values()) area.release();
    this.#areas.clear();
  }

  #open(host: string, warnings: Warnings): StagingArea {
    const area = new StagingArea(this.#target, host);
    this.#areas.set(host, area);
    if (!area.locked) warnings.add('the file system has no locks, so a second restore would not have been noticed');
    let journal = Journal.find(area.dir);
    if (!area.isOurs) {
      warnings.add('what another user had staged was discarded', area.host);
      area.takeOver();
      // Its steps must not run with our rights, but that it left the target half done must not be forgotten.
      const unfinished = journal && journal.state !== 'done' ? journal.header : undefined;
      journal = unfinished && Journal.write(area.dir, { ...unfinished, runKey: '', final: false }, []);
    }
    if (journal && (!this.journal || journal.state === 'pending')) this.journal = journal;
    return area;
  }
}
