/** `whenInUse`: what keeps a run from starting, or from committing, while an app has the claim. */
import type { RestoreStatus } from '../../../api/kinds/restore-status.ts';
import type { Cause } from '../../../api/reasons.ts';
import type { ClaimView, PodView, WorkloadView } from '../../views.ts';
import { type Action, type RunState, type State, type Transition, failed, pending, underWay } from '../state.ts';
import { type Usage, namePods } from '../usage.ts';

/** Whether the worker can go on whoever else has the claim. */
export function toleratesUsers({ spec, run, target }: RunState): boolean {
  return run.dryRun || target.isPrivate || spec.whenInUse === 'Share';
}

function inUse(claimName: string, pods: PodView[], more = ''): Transition {
  const message = `claim "${claimName}" is used by ${namePods(pods)}${more}`;
  return pods.length > 0 ? pending({ reason: 'TargetInUse', message }) : {};
}

/** Shows why `whenInUse` allows no run, if so. Nothing is scaled down unless that would free the claim. */
export function checkUsers({ spec }: State, claimName: string, usage: Usage, claim?: ClaimView): Transition {
  const isExclusive = claim?.spec.accessModes?.includes('ReadWriteOncePod');
  if (isExclusive && spec.whenInUse === 'Share') {
    const message = `claim "${claimName}" is ReadWriteOncePod, and \`whenInUse\` is \`Share\``;
    return failed({ reason: 'ShareRefused', message });
  }
  if (spec.dryRun) return isExclusive ? inUse(claimName, usage.pods, ', and a dry run scales nothing down') : {};
  switch (spec.whenInUse) {
    case 'Share':
      return {};
    case 'Wait':
      return inUse(claimName, usage.pods);
    case 'ScaleDown': {
      const fragile = usage.workloads.find((each) => each.deletesClaimsWhenScaled && each.replicas > 0);
      const message = `StatefulSet "${fragile?.name}" deletes its claims when scaled down`;
      if (fragile) return failed({ reason: 'ScaleDownRefused', message });
      return inUse(claimName, usage.unscalable, ', which no Deployment or StatefulSet controls');
    }
  }
}

function isListed({ scaledDown = [] }: RestoreStatus, { kind, name }: WorkloadView): boolean {
  return scaledDown.some((each) => each.kind === kind && each.name === name);
}

/** Adds workloads to `status.scaledDown`, which keeps them down once they are down. */
export function recordScaledDown(status: RestoreStatus, workloads: WorkloadView[]): RestoreStatus {
  const added = workloads.filter((each) => !isListed(status, each)).map(({ kind, name }) => ({ kind, name }));
  return added.length > 0 ? { scaledDown: [...(status.scaledDown ?? []), ...added] } : {};
}

/** Scales down what `whenInUse` allows. While anybody still has the claim, shows who, after `preface`. */
export function freeClaim(state: RunState, usage: Usage, preface = ''): Transition {
  const { spec, restore, run } = state;
  const wait = ({ reason, message }: Cause): Transition => underWay(state, { reason, message: preface + message });
  if (toleratesUsers(state)) return {};
  const { show } =
    spec.whenInUse === 'Wait' ? inUse(run.claimName, usage.pods) : checkUsers(state, run.claimName, usage);
  if (show) return wait(show);
  if (spec.whenInUse === 'Wait') return {};

  const status = recordScaledDown(state.status, usage.workloads);
  const running = usage.workloads.filter(({ replicas }) => replicas > 0);
  if (running.length === 0 && usage.pods.length === 0) return { status };
  // Only what the stored status lists is scaled down. Anything else would be scaled up again at once.
  const listed = running.filter((workload) => isListed(restore.status, workload));
  const actions = listed.map((workload): Action => ({ do: 'scaleDown', workload }));
  const names = usage.workloads.map(({ kind, name }) => `${kind} "${name}"`).join(', ');
  const pods = usage.pods.length > 0 ? namePods(usage.pods) : 'the Pods';
  return { ...wait({ reason: 'ScalingDown', message: `waiting for ${pods} of ${names} to end` }), status, actions };
}
