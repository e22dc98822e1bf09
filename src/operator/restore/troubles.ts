/** Why a worker has not started, or has died, from what Kubernetes says about it. Pure. */
import type { CoreEvent } from '../../kube/index.ts';
import type { PodView } from '../views.ts';
import { endingOf } from './endings.ts';
import type { Cause } from './pass.ts';

const IMAGE_TROUBLES = [
  'ErrImagePull',
  'ImagePullBackOff',
  'ErrImageNeverPull',
  'InvalidImageName',
  'ImageInspectError',
];
const EVENT_TROUBLES: Record<string, Cause['reason']> = {
  FailedMount: 'MountFailed',
  FailedAttachVolume: 'MountFailed',
  FailedMapVolume: 'MountFailed',
  ProvisioningFailed: 'MountFailed',
  FailedBinding: 'MountFailed',
  FailedCreatePodSandBox: 'WorkerFailed',
};

/** From the API server's words for refusing a request. */
export function refusalCause(text: string): Cause {
  // The name of a refused Pod differs at each try, and would have the status written again and again.
  const message = text.replace(/^Error creating: (?:pods "[^"]*" is forbidden: )?/, "the worker's Pod is refused: ");
  if (text.includes('violates PodSecurity')) return { reason: 'PodSecurityRefused', message };
  const isQuota = /(exceeded|failed) quota|usage per (Container|Pod|PersistentVolumeClaim)/.test(text);
  return { reason: isQuota ? 'QuotaExceeded' : 'AdmissionRefused', message };
}

/** The latest trouble among the Events of a Job, Pod or claim. */
export function eventTrouble(events: readonly CoreEvent[], since = ''): Cause | undefined {
  const timeOf = (event: CoreEvent): string => event.lastTimestamp ?? event.eventTime ?? '';
  const recent = events.filter((event) => since === '' || timeOf(event) > since);
  for (const { reason = '', message = '' } of recent.toSorted((a, b) => timeOf(b).localeCompare(timeOf(a)))) {
    if (reason === 'FailedCreate') return refusalCause(message);
    const trouble = Object.hasOwn(EVENT_TROUBLES, reason) ? EVENT_TROUBLES[reason] : undefined;
    if (trouble) return { reason: trouble, message: `${reason}: ${message}` };
  }
  return undefined;
}

/** Of a Pod whose worker has not started. */
export function startTrouble({ name, worker }: PodView, image: string): Cause | undefined {
  const { reason = '', message = '' } = worker?.container.waiting ?? {};
  if (IMAGE_TROUBLES.includes(reason)) {
    // The kubelet goes back and forth between two reasons for one cause.
    const cause = message.replace(/^Back-off pulling image "[^"]*"(: ErrImagePull: )?/, '');
    return { reason: 'ImagePullFailed', message: `the node cannot get image "${image}"${cause && `: ${cause}`}` };
  }
  if (/^(Create|Run).*Error$/.test(reason)) {
    return { reason: 'WorkerFailed', message: `Pod "${name}" cannot start: ${message}` };
  }
  if (worker?.unschedulable === undefined) return undefined;
  return { reason: 'Unschedulable', message: `Pod "${name}" fits no node: ${worker.unschedulable}` };
}

/** The scheduler says this for a moment about every new claim. It is the claim's trouble, if it lasts. */
export function waitsForVolume({ worker }: PodView): boolean {
  return /unbound immediate PersistentVolumeClaims|persistentvolumeclaim "[^"]*" not found/.test(
    worker?.unschedulable ?? '',
  );
}

export function wasOomKilled({ worker }: PodView): boolean {
  return worker?.container.terminated?.reason === 'OOMKilled';
}

/** Of a Pod whose worker has ended without a final result. */
export function deathOf(pod: PodView): Cause {
  const ending = endingOf(pod);
  const { container, disruption } = pod.worker ?? {};
  if (wasOomKilled(pod)) return { reason: 'OOMKilled', message: `Pod "${pod.name}" was killed at its memory limit` };
  if (ending && ending.reason !== 'Interrupted') return { reason: ending.reason, message: ending.message };
  const { exitCode, message = '' } = container?.terminated ?? {};
  // With no ending, the message is the end of the log; its last line that is not a report may say why.
  const lastWords = message.split('\n').findLast((line) => line.trim() !== '' && !line.includes('":'));
  const exit = `it ended with exit code ${exitCode}${lastWords ? `: ${lastWords.trim()}` : ''}`;
  const cause = disruption ?? (ending || exitCode === undefined ? 'it was told to stop' : exit);
  return { reason: 'WorkerFailed', message: `Pod "${pod.name}" did not finish: ${cause}` };
}
