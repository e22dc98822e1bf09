/** What a check's Job and Pod say about it. */
import type { Cause } from '../../api/reasons.ts';
import { printable } from '../../api/text.ts';
import { type Job, type Pod, holding } from '../../kube/index.ts';
import { CHECK_CONTAINER } from './objects.ts';

export type CheckState =
  | { state: 'passed' | 'running' }
  | { state: 'waiting'; cause: string }
  | ({ state: 'failed'; output?: string } & Cause);

const LAST_LINES = 10;
const MAX_OUTPUT_LENGTH = 800;
/** The kubelet would try for ever. An image that cannot be pulled is not among them: registries come back. */
const HOPELESS = ['InvalidImageName', 'ErrImageNeverPull', 'CreateContainerConfigError'];

/** A check that has failed as `message` says, with the end of its output made safe for a terminal. */
export function checkFailed(message: string, output: string): CheckState & { state: 'failed' } {
  const lines = output
    .split(/[\r\n]+/)
    .filter((line) => line.trim() !== '')
    .slice(-LAST_LINES);
  const text = lines.map((line) => printable(line.replaceAll('\t', ' ').trimEnd())).join('\n');
  const end = text.length > MAX_OUTPUT_LENGTH ? `…${text.slice(-MAX_OUTPUT_LENGTH).toWellFormed()}` : text;
  const silence = text === '' ? ' and printed nothing' : '';
  return { state: 'failed', reason: 'CheckFailed', message: message + silence, output: end };
}

/** The newest Pod that was not evicted. The Job replaces one that was, and its exit code says nothing of the backup. */
export function currentPod<P extends Pod>(pods: readonly P[]): P | undefined {
  const isDisrupted = (pod: Pod): boolean => holding(pod.status?.conditions, 'DisruptionTarget') !== undefined;
  const createdAt = (pod: Pod): string => pod.metadata?.creationTimestamp ?? '';
  return pods.filter((pod) => !isDisrupted(pod)).sort((a, b) => createdAt(b).localeCompare(createdAt(a)))[0];
}

/** Goes by the container before the Job, which a mesh's sidecar can hold open. */
export function checkState(job: Job, pod: Pod | undefined): CheckState {
  const container = pod?.status?.containerStatuses?.find(({ name }) => name === CHECK_CONTAINER);
  const { terminated, running, waiting } = container?.state ?? {};
  if (terminated?.exitCode === 0) return { state: 'passed' };
  if (terminated?.reason === 'StartError' || terminated?.reason === 'ContainerCannotRun') {
    return notStarted(terminated.message ?? terminated.reason);
  }
  if (terminated) {
    const ending = terminated.reason === 'OOMKilled' ? 'ran out of memory' : `exited with code ${terminated.exitCode}`;
    return checkFailed(`the check ${ending}`, terminated.message ?? '');
  }

  const ended = holding(job.status?.conditions, 'Complete') ?? holding(job.status?.conditions, 'Failed');
  if (ended?.type === 'Complete') return { state: 'passed' };
  if (ended) {
    const cause = printable(pod?.status?.message ?? ended.message ?? 'its Pod is gone');
    return { state: 'failed', reason: 'CheckFailed', message: `the check's Job failed: ${cause}` };
  }

  if (running) return { state: 'running' };
  const waitingFor = [waiting?.reason, waiting?.message].filter(Boolean).join(': ');
  if (HOPELESS.includes(waiting?.reason ?? '')) return notStarted(waitingFor);
  const unscheduled = holding(pod?.status?.conditions, 'PodScheduled', 'False');
  return { state: 'waiting', cause: printable(waiting?.message ? waitingFor : (unscheduled?.message ?? '')) };
}

export function notStarted(cause: string): CheckState & { state: 'failed' } {
  return { state: 'failed', reason: 'CheckNotStarted', message: `the check could not start: ${printable(cause)}` };
}
