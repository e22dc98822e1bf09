/**
 * One pass over a drill: take one step, then write status. The write is refused if the drill has changed since it was
 * read, and that is what keeps two runs from ever beginning.
 */
import { isDeepStrictEqual } from 'node:util';
import { RefloatError } from '../../api/errors.ts';
import {
  type ActiveRun,
  type FinishedRun,
  type RestoreDrillSpec,
  type RestoreDrillStatus,
  restoreDrillSpecSchema,
} from '../../api/kinds/restore-drill.ts';
import { printable, quote } from '../../api/text.ts';
import type { ReconcileResult } from '../../kube/index.ts';
import { readDrillStatus } from '../stored-status.ts';
import { type Drill, DRILLS } from './drill.ts';
import { advance, type Pass, removeRun } from './run.ts';
import { nextRunMs } from './schedule.ts';
import {
  dueAtMs,
  type Finding,
  isAbout,
  newRun,
  presentStatus,
  recordVerdict,
  timeOf,
  verdictOf,
  withRemedy,
} from './status.ts';

/** Changes of Restores and Jobs arrive by watch. Deadlines, Pods and the last moments of a claim are looked up. */
const POLL_MS = { Starting: 10_000, Restoring: 10_000, Checking: 3000, CleaningUp: 2000 };
/** Timers do not follow the wall clock when it is set, or when a machine sleeps. */
const MAX_SLEEP_MS = 600_000;

/** Each is called after the write that records it. */
export interface Transitions {
  started(drill: Drill, run: ActiveRun): void;
  ended(drill: Drill, run: FinishedRun): void;
  refused(drill: Drill, finding: Finding): void;
}

interface Decision {
  status: RestoreDrillStatus;
  activity: Finding;
  requeueAfterMs?: number;
}

export async function reconcileDrill(pass: Pass<Drill>, transitions: Transitions): Promise<ReconcileResult> {
  const { client, drill, nowMs, signal } = pass;
  const { status: before, unreadable } = readDrillStatus(drill.status);
  const { spec, refusal, isNewer } = unreadable ? refuseStatus(unreadable.problem) : usableSpec(drill, nowMs);
  const present = { ...before, nextScheduleTime: undefined };
  // What this operator cannot read may be right for a newer one, so a run is neither begun nor dropped over it.
  const isLeftAlone = refusal && (unreadable || (isNewer && before.run?.step !== 'CleaningUp'));
  const decision: Decision = isLeftAlone ? { status: present, activity: refusal } : await decide(pass, present, spec);
  const activity = refusal ?? decision.activity;
  const { generation } = drill.metadata;
  const status: RestoreDrillStatus = JSON.parse(
    JSON.stringify(presentStatus(decision.status, { generation, spec, activity, nowMs })),
  );
  if (!isDeepStrictEqual(status, before)) {
    await client.replaceStatus(DRILLS, { ...drill, status: { ...status, ...unreadable?.fields } }, { signal });
  }

  if (status.run && status.run.name !== before.run?.name) transitions.started(drill, status.run);
  if (status.lastRun && status.lastRun.name !== before.lastRun?.name) transitions.ended(drill, status.lastRun);
  if (refusal && before.observedGeneration !== generation) transitions.refused(drill, refusal);
  return decision.requeueAfterMs === undefined ? undefined : { requeueAfterMs: decision.requeueAfterMs };
}

interface Usable {
  spec?: RestoreDrillSpec;
  refusal?: Finding;
  /** All that is wrong with the spec is a field or a word that a newer release may have added. */
  isNewer?: boolean;
}

function refuseStatus(problem: string): Usable {
  const message = `this operator cannot read the status: ${printable(problem)}`;
  return { refusal: withRemedy({ reason: 'StatusUnreadable', message }) };
}

function usableSpec(drill: Drill, nowMs: number): Usable {
  const { data: spec, error } = restoreDrillSpecSchema.safeParse(drill.spec);
  if (!spec) {
    const problems = error.issues.slice(0, 3).map(({ path, message }) => `${['spec', ...path].join('.')}: ${message}`);
    return {
      isNewer: error.issues.every(({ code }) => code === 'unrecognized_keys' || code === 'invalid_value'),
      refusal: withRemedy({
        reason: 'InvalidRequest',
        message: `the spec is not valid: ${printable(problems.join('; '))}`,
      }),
    };
  }
  try {
    nextRunMs(spec, nowMs);
    return { spec };
  } catch (thrown) {
    if (thrown instanceof RefloatError) return { refusal: withRemedy(thrown) };
    throw thrown;
  }
}

async function decide(pass: Pass<Drill>, status: RestoreDrillStatus, spec?: RestoreDrillSpec): Promise<Decision> {
  const { run } = status;
  if (!run || run.step === 'CleaningUp') {
    if (!run || (await removeRun(pass, run.name))) return betweenRuns(pass, { ...status, run: undefined }, spec);
    return { status, activity: cleaningUp(run), requeueAfterMs: POLL_MS.CleaningUp };
  }
  // The verdict is stored before anything is deleted, so that a crash cannot lose it.
  const cleanUp = (next: RestoreDrillStatus): Decision => ({
    status: { ...next, run: { ...run, step: 'CleaningUp' } },
    activity: cleaningUp(run),
    requeueAfterMs: 0,
  });
  // A run for an earlier spec is dropped with no verdict.
  if (!spec || !isAbout(run, spec)) return cleanUp(status);
  const step = await advance({ ...pass, drill: { ...pass.drill, spec } }, run);
  if ('ended' in step) return cleanUp(recordVerdict(status, verdictOf(spec, step.run, step.failure, pass.nowMs)));
  const requeueAfterMs = step.run.step === run.step ? (POLL_MS[run.step] ?? POLL_MS.Restoring) : 0;
  return { status: { ...status, run: step.run }, activity: step.activity, requeueAfterMs };
}

function betweenRuns({ drill, nowMs }: Pass<Drill>, status: RestoreDrillStatus, spec?: RestoreDrillSpec): Decision {
  const dueMs = spec && dueAtMs(spec, status);
  if (!spec || dueMs === undefined) {
    return { status, activity: withRemedy({ reason: 'Suspended', message: 'the drill is suspended' }) };
  }
  if (dueMs > nowMs) {
    return {
      status: { ...status, nextScheduleTime: timeOf(dueMs) },
      activity: { reason: 'Scheduled', message: `The next run is due at ${timeOf(dueMs)}.` },
      requeueAfterMs: Math.min(dueMs - nowMs, MAX_SLEEP_MS),
    };
  }
  const run = newRun({ ...drill, spec }, nowMs);
  const activity: Finding = { reason: 'Starting', message: `Creating the claim and Restore ${quote(run.name)}.` };
  return { status: { ...status, run }, activity, requeueAfterMs: 0 };
}

function cleaningUp(run: ActiveRun): Finding {
  return { reason: 'CleaningUp', message: `Deleting the claim and Restore ${quote(run.name)}.` };
}
