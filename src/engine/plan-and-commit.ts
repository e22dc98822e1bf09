/**
 * One attempt at a restore: resolve, plan, stage, verify, flush, commit.
 *
 * Until the commit, only the staging area is written. The commit is journalled, so the next attempt finishes one that
 * a kill cut short. If the target changes under the plan, the plan is made again; what was staged is used again.
 */
import { createHash } from 'node:crypto';
import type { RestoreOptions, RestoreResult } from '../api/run.ts';
import { driftError } from './commit/apply.ts';
import { markCommitted, stepsOf } from './commit/steps.ts';
import type { StagingAreas } from './commit/staging-areas.ts';
import type { RestoreJob } from './job.ts';
import { EventLoopYielder } from './event-loop-yielder.ts';
import { type CommitBatch, batchesOf } from './plan/batches.ts';
import { findDrift } from './commit/drift.ts';
import { type Counts, chooseLinkLeaders, combine, tally } from './plan/counts.ts';
import { type FileSystem, checkSpace, fileSystemsOf } from './plan/space.ts';
import { Planner } from './plan/planner.ts';
import type { ProgressMeter } from './progress.ts';
import { TaskPool } from './pool/task-pool.ts';
import { checkEverything, checkOnePiece } from './stage/dry-run.ts';
import { Stager } from './stage/stager.ts';
import type { LearnedPiecesLocation } from './tasks/task.ts';
import type { Threads } from './pool/threads.ts';
import { whileWritingBack } from './stage/write-back.ts';
import type { Backup } from './tree/load.ts';
import type { Folder } from './tree/tree.ts';
import { flush } from './volume/flush.ts';
import type { Target } from './volume/target.ts';
import { Warnings } from './warnings.ts';

/** A target that changes under this many plans in a row has a writer that will not stop. */
const MAX_PLANS = 3;

/** Equal for the attempts of one run. The time is left out, as a caller may pin it after the first attempt. */
export function runKeyOf({ runId, options }: RestoreJob): string {
  const { backupSet, includePaths, excludePatterns, pathMappings, onConflict, deleteMissing } = options;
  const identity = [
    runId,
    backupSet,
    includePaths,
    excludePatterns,
    pathMappings.map(({ from, to }) => [from, to]),
    onConflict,
    deleteMissing,
  ];
  return createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 32);
}

export interface PlanAndCommitInput {
  job: RestoreJob;
  backup: Backup;
  target: Target;
  staging: StagingAreas;
  threads: Threads;
  progress: ProgressMeter;
  warnings: Warnings;
  signal: AbortSignal;
}

export class PlanAndCommit {
  readonly #input: PlanAndCommitInput;
  readonly #options: RestoreOptions;
  readonly #pool: TaskPool;
  readonly #runKey: string;
  readonly #notesKey: string;
  #warnings: Warnings;
  #tally: Counts | undefined;

  constructor(input: PlanAndCommitInput) {
    this.#input = input;
    this.#options = input.job.options;
    this.#pool = new TaskPool(input.backup, this.#options, input.threads, input.signal);
    this.#runKey = runKeyOf(input.job);
    this.#notesKey = input.backup.tree.fingerprint();
    this.#warnings = input.warnings;
  }

  get warnings(): Warnings {
    return this.#warnings;
  }

  /** Present once there is a plan. */
  get result(): RestoreResult | undefined {
    return this.#tally && { ...this.#tally, ...this.#warnings.summary() };
  }

  /** Resolves when the target is right and flushed, or the dry run is complete. No thread outlives it. */
  async run(): Promise<void> {
    try {
      for (let round = 1; ; round++) {
        const fileSystems = await this.#plan(round === 1);
        if (this.#options.dryRun) return await this.#verifyDryRun();
        const drift = await this.#carryOut(fileSystems);
        if (drift === undefined) return;
        if (round === MAX_PLANS) throw driftError(drift);
      }
    } finally {
      await this.#pool.close();
    }
  }

  get #notes(): LearnedPiecesLocation | undefined {
    const dir = this.#input.staging.home;
    return dir === undefined ? undefined : { dir, key: this.#notesKey };
  }

  async #plan(first: boolean): Promise<Map<Folder, FileSystem>> {
    const { job, backup, target, staging, progress } = this.#input;
    const { tree } = backup;
    const header = staging.journal?.header;
    const begun =
      header?.runKey === this.#runKey && header.pointInTime === backup.snapshot.pointInTime ? header : undefined;
    const warnings = (this.#warnings = new Warnings(this.#input.warnings));
    Object.assign(progress, { filesTotal: tree.leafCount, bytesTotal: tree.sizeBytes });
    progress.restart(() => this.#pool.counters.stagedBytes);
    progress.enter('Planning');

    const planner = new Planner({
      backup,
      target,
      options: this.#options,
      warnings,
      progress,
      begun: begun !== undefined,
    });
    await this.#pool.run(planner.steps(), this.#notes);
    chooseLinkLeaders(tree, warnings);
    const { counts, conflicts } = tally(tree, first ? job.onChange : undefined);
    this.#tally = conflicts === 0 && begun ? combine(begun.tally, counts, staging.journal?.state === 'done') : counts;
    if (counts.created + counts.updated + counts.deleted + conflicts > 0) staging.reopenJournal();
    if (conflicts > 0) throw planner.conflicts.error(conflicts);
    if (planner.access.refusal) throw planner.access.refusal;
    const fileSystems = fileSystemsOf(tree, target);
    if (!this.#options.skipSpaceCheck) checkSpace(tree, fileSystems.values(), this.#options.commit);
    return fileSystems;
  }

  async #verifyDryRun(): Promise<void> {
    const { backup, progress } = this.#input;
    const { counters } = this.#pool;
    if (this.#options.readBack) {
      progress.restart(() => counters.stagedBytes);
      progress.enter('Verifying');
      await this.#pool.run(checkEverything(backup), undefined);
    } else if (counters.piecesCompared === 0) await this.#pool.run(checkOnePiece(backup), undefined);
  }

  /** @returns the path at which the target no longer matched the plan, if it did not. */
  async #carryOut(fileSystems: Map<Folder, FileSystem>): Promise<string | undefined> {
    const { job, backup, target, staging, progress, signal } = this.#input;
    const { tree, snapshot } = backup;
    const run = {
      runKey: this.#runKey,
      runId: job.runId,
      pointInTime: snapshot.pointInTime,
      asked: this.#options.pointInTime,
    };
    const overwrites = this.#options.onConflict === 'Overwrite';
    target.create(this.#options.ownership.directoryMode);
    staging.prepare(
      fileSystems.keys().map(({ path }) => path),
      run,
      this.#notesKey,
      this.#warnings,
    );

    for (const batch of batchesOf(tree, fileSystems, this.#options.commit)) {
      await this.#stage(batch, fileSystems);
      if (batch.final) await this.#flushEqualFiles();
      progress.enter('Committing');
      const steps = (): ReturnType<typeof stepsOf> => stepsOf(tree, batch, target, overwrites, staging.hosts);
      if (!steps().next().done) await job.beforeCommit?.(signal);
      const drift = await findDrift(tree, batch, target, overwrites, new EventLoopYielder(signal));
      if (drift !== undefined) return drift;
      signal.throwIfAborted();
      const applied = await staging.commit({ ...run, final: batch.final, tally: this.#tally! }, steps, this.#warnings);
      if (applied.failure !== undefined) throw applied.failure;
      if (applied.drift !== undefined) return applied.drift;
      markCommitted(batch);
    }
    return undefined;
  }

  async #stage(batch: CommitBatch, hosts: Map<Folder, FileSystem>): Promise<void> {
    const { backup, target, staging, progress } = this.#input;
    const [pool, { readBack }] = [this.#pool, this.#options];
    const stager = new Stager({
      backup,
      target,
      batch,
      hosts,
      shared: pool.shared,
      readBack,
      warnings: this.#warnings,
      progress,
    });
    const flushStaged = (): Promise<void> => flush(staging.fileSystems(), () => stager.paths());
    progress.enter('Staging');
    await pool.run(stager.prepare(), undefined);
    const { queues, sizeBytes } = stager.download(pool.size);
    await whileWritingBack(staging.fileSystems(), pool, () => pool.runQueues(queues, sizeBytes, this.#notes));
    if (readBack) {
      await flushStaged();
      progress.enter('Verifying');
      await pool.run(stager.verify(), this.#notes);
    }
    await pool.run(stager.link(), undefined);
    await flushStaged();
  }

  /** An equal file may be equal only in the page cache, if whatever wrote it never flushed. */
  async #flushEqualFiles(): Promise<void> {
    const { backup, target } = this.#input;
    const inPlace = (): IteratorObject<string> =>
      backup.tree
        .leaves()
        .filter((leaf) => !leaf.isWritten && !leaf.isSymlink && leaf.action !== 'Keep')
        .map(({ path }) => target.at(path));
    if (inPlace().next().done) return;
    const folders = backup.tree.folders.filter(({ plan }) => plan.state === 'existing');
    const mounts = folders.filter(({ path }) => path === '' || target.mounts.has(path));
    await flush(
      mounts.map(({ path }) => target.at(path)),
      function* () {
        yield* inPlace();
        for (const { path } of folders) yield target.at(path);
      },
    );
  }
}
