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
import type { Workspace } from './commit/workspace.ts';
import type { RestoreJob } from './job.ts';
import { Pace } from './pace.ts';
import { type Batch, batchesOf } from './plan/batches.ts';
import { findDrift } from './plan/recheck.ts';
import { type Tally, chooseLinkLeaders, combine, tally } from './plan/report.ts';
import { type FileSystem, checkSpace, fileSystemsOf } from './plan/space.ts';
import { Survey } from './plan/survey.ts';
import type { ProgressMeter } from './progress.ts';
import { Crew } from './stage/crew.ts';
import { checkEverything, checkOnePiece } from './stage/rehearsal.ts';
import { Stager } from './stage/stager.ts';
import type { NotesLocation } from './stage/tasks.ts';
import type { Threads } from './stage/threads.ts';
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

export interface AttemptInput {
  job: RestoreJob;
  backup: Backup;
  target: Target;
  workspace: Workspace;
  threads: Threads;
  progress: ProgressMeter;
  warnings: Warnings;
  signal: AbortSignal;
}

export class Attempt {
  readonly #input: AttemptInput;
  readonly #options: RestoreOptions;
  readonly #crew: Crew;
  readonly #runKey: string;
  readonly #notesKey: string;
  #warnings: Warnings;
  #tally: Tally | undefined;

  constructor(input: AttemptInput) {
    this.#input = input;
    this.#options = input.job.options;
    this.#crew = new Crew(input.backup, this.#options, input.threads, input.signal);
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
        if (this.#options.dryRun) return await this.#rehearse();
        const drift = await this.#carryOut(fileSystems);
        if (drift === undefined) return;
        if (round === MAX_PLANS) throw driftError(drift);
      }
    } finally {
      await this.#crew.close();
    }
  }

  get #notes(): NotesLocation | undefined {
    const dir = this.#input.workspace.home;
    return dir === undefined ? undefined : { dir, key: this.#notesKey };
  }

  async #plan(first: boolean): Promise<Map<Folder, FileSystem>> {
    const { job, backup, target, workspace, progress } = this.#input;
    const { tree } = backup;
    const header = workspace.journal?.header;
    const begun =
      header?.runKey === this.#runKey && header.pointInTime === backup.snapshot.pointInTime ? header : undefined;
    const warnings = (this.#warnings = new Warnings(this.#input.warnings));
    Object.assign(progress, { filesTotal: tree.leafCount, bytesTotal: tree.sizeBytes });
    progress.restart(() => this.#crew.gauges.stagedBytes);
    progress.enter('Planning');

    const survey = new Survey({
      backup,
      target,
      options: this.#options,
      warnings,
      progress,
      begun: begun !== undefined,
    });
    await this.#crew.run(survey.steps(), this.#notes);
    chooseLinkLeaders(tree, warnings);
    const { counts, conflicts } = tally(tree, first ? job.onChange : undefined);
    this.#tally = conflicts === 0 && begun ? combine(begun.tally, counts, workspace.journal?.state === 'done') : counts;
    if (counts.created + counts.updated + counts.deleted + conflicts > 0) workspace.reopenJournal();
    if (conflicts > 0) throw survey.conflicts.error(conflicts);
    if (survey.access.refusal) throw survey.access.refusal;
    const fileSystems = fileSystemsOf(tree, target);
    if (!this.#options.skipSpaceCheck) checkSpace(tree, fileSystems.values(), this.#options.commit);
    return fileSystems;
  }

  async #rehearse(): Promise<void> {
    const { backup, progress } = this.#input;
    const { gauges } = this.#crew;
    if (this.#options.readBack) {
      progress.restart(() => gauges.stagedBytes);
      progress.enter('Verifying');
      await this.#crew.run(checkEverything(backup), undefined);
    } else if (gauges.piecesCompared === 0) await this.#crew.run(checkOnePiece(backup), undefined);
  }

  /** @returns the path at which the target no longer matched the plan, if it did not. */
  async #carryOut(fileSystems: Map<Folder, FileSystem>): Promise<string | undefined> {
    const { job, backup, target, workspace, progress, signal } = this.#input;
    const { tree, snapshot } = backup;
    const run = {
      runKey: this.#runKey,
      runId: job.runId,
      pointInTime: snapshot.pointInTime,
      asked: this.#options.pointInTime,
    };
    const overwrites = this.#options.onConflict === 'Overwrite';
    target.create(this.#options.ownership.directoryMode);
    workspace.prepare(
      fileSystems.keys().map(({ path }) => path),
      run,
      this.#notesKey,
      this.#warnings,
    );

    for (const batch of batchesOf(tree, fileSystems, this.#options.commit)) {
      await this.#stage(batch, fileSystems);
      if (batch.final) await this.#flushEqualFiles();
      progress.enter('Committing');
      const steps = (): ReturnType<typeof stepsOf> => stepsOf(tree, batch, target, overwrites, workspace.hosts);
      if (!steps().next().done) await job.beforeCommit?.(signal);
      const drift = await findDrift(tree, batch, target, overwrites, new Pace(signal));
      if (drift !== undefined) return drift;
      signal.throwIfAborted();
      const applied = await workspace.commit(
        { ...run, final: batch.final, tally: this.#tally! },
        steps,
        this.#warnings,
      );
      if (applied.failure !== undefined) throw applied.failure;
      if (applied.drift !== undefined) return applied.drift;
      markCommitted(batch);
    }
    return undefined;
  }

  async #stage(batch: Batch, hosts: Map<Folder, FileSystem>): Promise<void> {
    const { backup, target, workspace, progress } = this.#input;
    const [crew, { readBack }] = [this.#crew, this.#options];
    const stager = new Stager({
      backup,
      target,
      batch,
      hosts,
      shared: crew.shared,
      readBack,
      warnings: this.#warnings,
      progress,
    });
    const flushStaged = (): Promise<void> => flush(workspace.fileSystems(), () => stager.paths());
    progress.enter('Staging');
    await crew.run(stager.prepare(), undefined);
    const { lanes, sizeBytes } = stager.download(crew.size);
    await whileWritingBack(workspace.fileSystems(), crew, () => crew.runLanes(lanes, sizeBytes, this.#notes));
    if (readBack) {
      await flushStaged();
      progress.enter('Verifying');
      await crew.run(stager.verify(), this.#notes);
    }
    await crew.run(stager.link(), undefined);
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
