/** The decisions of a drill that need no cluster: when a run begins, what its verdict is, and what status says. */
import type { ActiveRun, FinishedRun, RestoreDrillSpec, RestoreDrillStatus } from '../../api/kinds/restore-drill.ts';
import { restoreDrillSpecSchema } from '../../api/kinds/restore-drill.ts';
import { digestOf, shortName } from '../../api/labels.ts';
import { type Cause, REASONS } from '../../api/reasons.ts';
import { count, formatBytes, printable } from '../../api/text.ts';
import { durationMs } from '../../api/units.ts';
import { withoutLaterDefaults } from '../later-defaults.ts';
import { isKnownReason, sentence } from '../restore/status.ts';
import { type NewCondition, conditionsOf, wholeSeconds } from '../stored-status.ts';
import type { ValidDrill } from './drill.ts';
import { nextRunMs } from './schedule.ts';

/** With its digest and `-check`, a run's name must fit the 63 characters of a Job's. */
const RUN_STEM_LENGTH = 46;
/** How far the clock that dated a backup may be ahead of the operator's. */
const MAX_CLOCK_SKEW_MS = 300_000;

/** The fields of the first release that have a default. The hashes that it stored include them. */
const DEFAULTED_IN_VERSION_1 = [
  'restore.target.subPath',
  'restore.onConflict',
  'restore.deleteMissing',
  'restore.dryRun',
  'restore.commit',
  'restore.permissionComparison',
  'restore.ownership',
  'restore.ownership.users',
  'restore.ownership.groups',
  'restore.ownership.fileMode',
  'restore.ownership.directoryMode',
  'restore.ifNoBackup',
  'restore.whenInUse',
  'check.timeout',
];

/** A field that a later release adds, at its default, leaves the hash as it was: an upgrade must not rerun a drill. */
export function specHashOf(spec: RestoreDrillSpec): string {
  const stripped = withoutLaterDefaults(restoreDrillSpecSchema, spec, DEFAULTED_IN_VERSION_1);
  const { restore, check, maxBackupAge } = stripped as Record<keyof RestoreDrillSpec, unknown>;
  return digestOf(JSON.stringify([restore, check, maxBackupAge]));
}

/** Whether a run says anything about the spec as it is now. */
export function isAbout(run: ActiveRun | FinishedRun | undefined, spec: RestoreDrillSpec): boolean {
  return run?.specHash === specHashOf(spec) && run.runToken === spec.runToken;
}

/**
 * When the next run is due; undefined while suspended. It is counted from the last verdict, so times that passed
 * during a run are skipped, and any number that passed with no operator make one run.
 */
export function dueAtMs(spec: RestoreDrillSpec, { lastRun }: RestoreDrillStatus): number | undefined {
  if (spec.suspend) return spec.runToken === (lastRun?.runToken ?? '') ? undefined : 0;
  return lastRun && isAbout(lastRun, spec) ? nextRunMs(spec, Date.parse(lastRun.completionTime)) : 0;
}

export function newRun({ metadata, spec }: ValidDrill, nowMs: number): ActiveRun {
  return {
    name: `${shortName(metadata.name.replaceAll('.', '-'), RUN_STEM_LENGTH)}-${digestOf(`${metadata.uid} ${metadata.resourceVersion}`)}`,
    specHash: specHashOf(spec),
    runToken: spec.runToken,
    startTime: wholeSeconds(nowMs),
    step: 'Starting',
  };
}

/** Words a cause for the status, in whole sentences and with its remedy. A check's `output` stays last, to be easy to read. */
export function withRemedy({ reason, message }: Cause, output = ''): Cause {
  const lines = output && ` Its last lines:\n${output}`;
  return { reason, message: `${sentence(message)} ${REASONS[reason].remedy}${lines}`.trimEnd() };
}

/** @param failure What went wrong with the restore or the check, remedy included. It outranks the backup's age. */
export function finishRun(spec: RestoreDrillSpec, run: ActiveRun, nowMs: number, failure?: Cause): FinishedRun {
  const { step: _step, checkStartTime: _checkStartTime, ...facts } = run;
  const backup = `The backup of ${run.pointInTime}`;
  const tooOld = ageProblem(spec, run, nowMs);
  const limit = `${backup} ${tooOld}`;
  const restored = [
    `${count(run.files ?? 0, 'file')} (${formatBytes(run.bytes ?? 0)}) restored and read back`,
    `in ${run.restoreSeconds} s${spec.check ? ', and the check passed' : ''}`,
  ].join(' ');
  const quality = run.complete === false ? 'is incomplete, but the rest is good' : 'is good';
  let cause: Cause = { reason: 'DrillPassed', message: `${backup} ${quality}: ${restored}.${warningsOf(run)}` };
  if (failure) cause = { ...failure, message: tooOld ? `${limit}. ${failure.message}` : failure.message };
  else if (tooOld) cause = withRemedy({ reason: 'BackupTooOld', message: `${limit}; ${restored}.${warningsOf(run)}` });
  return { ...facts, completionTime: wholeSeconds(nowMs), verdict: failure || tooOld ? 'Failed' : 'Passed', ...cause };
}

/** Why the backup fails `maxBackupAge`, if so. A date in the future would otherwise hide that backups have stopped. */
function ageProblem({ maxBackupAge }: RestoreDrillSpec, run: ActiveRun, nowMs: number): string | undefined {
  if (maxBackupAge === undefined) return undefined;
  if (Date.parse(run.pointInTime ?? '') - nowMs > MAX_CLOCK_SKEW_MS) {
    return `is dated in the future, so a clock is or was wrong, and it may be older than maxBackupAge of ${maxBackupAge}`;
  }
  const isTooOld = (run.backupAgeSeconds ?? 0) * 1000 > (durationMs(maxBackupAge) ?? Infinity);
  return isTooOld ? `is older than maxBackupAge of ${maxBackupAge}` : undefined;
}

/** A sentence with a space before it, or nothing. */
function warningsOf({ warnings, warningMessages = [] }: ActiveRun): string {
  if (!warnings) return '';
  const lines = warningMessages.length > 0 ? `: ${printable(warningMessages.join('; '))}` : '';
  return ` ${sentence(`the restore gave ${count(warnings, 'warning')}${lines}`)}`;
}

export function recordVerdict(status: RestoreDrillStatus, finished: FinishedRun): RestoreDrillStatus {
  return {
    ...status,
    lastRun: finished,
    history: [finished, ...(status.history ?? [])],
    ...(finished.verdict === 'Passed' && { lastSuccessfulTime: finished.completionTime }),
  };
}

export interface Situation {
  generation: number | undefined;
  /** Undefined when it cannot be used; `activity` then says why. */
  spec: RestoreDrillSpec | undefined;
  /** What the drill is doing, or waiting for. */
  activity: Cause;
  nowMs: number;
}

/**
 * The status to store. `Ready` keeps the last verdict through scheduled runs, so that GitOps health does not flap; it
 * is `Unknown` while no run has judged the present spec.
 */
export function presentStatus(status: RestoreDrillStatus, situation: Situation): RestoreDrillStatus {
  const { generation, spec, activity, nowMs } = situation;
  const judged = spec && isAbout(status.lastRun, spec) ? status.lastRun : undefined;
  // A verdict of a newer release is no pass.
  const failed = spec ? judged?.verdict !== 'Passed' && judged : activity;
  const ready = failed || judged || activity;
  const own: NewCondition[] = [{ ...ready, type: 'Ready', status: failed ? 'False' : judged ? 'True' : 'Unknown' }];
  if (failed) own.push({ ...failed, type: 'Stalled', status: 'True' });
  else if (!judged && status.run) own.push({ ...activity, type: 'Reconciling', status: 'True' });
  own.push({ ...activity, type: 'Running', status: status.run ? 'True' : 'False' });
  const types = ['Ready', 'Reconciling', 'Stalled', 'Running'];
  const conditions = conditionsOf(own, { stored: status.conditions, types, generation, now: wholeSeconds(nowMs) });
  const { reason } = status.run ? activity : ready;
  const remedy = (isKnownReason(reason) && REASONS[reason].remedy) || undefined;
  const history = status.history?.slice(0, spec?.historyLimit);
  return { ...status, observedGeneration: generation, conditions, remedy, history };
}
