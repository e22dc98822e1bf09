/** What can be learned about a worker whose termination message was cut, or whose Pod is gone. */
import type { Run } from '../../api/kinds/restore-status.ts';
import { EXIT_CODES } from '../../api/reasons.ts';
import type { Ending } from '../../api/worker-messages.ts';
import { endingOf, unknownResult } from './endings.ts';
import { type Pass, type Verdict, ageMs, underWay } from './pass.ts';
import type { WorkerPod, Workers } from './workers.ts';

/** How long after a worker's end its log is still tried. */
const LOG_PATIENCE_MS = 60_000;
const LOG_RETRY_MS = 2000;
/** From this exit code on, a process was ended by a signal, and has no result worth waiting for. */
const FIRST_SIGNAL_EXIT_CODE = 128;

/**
 * The workers, with each ending that is missing from a termination message put back from the last line of the log. The
 * kubelet shares 12 KiB among all containers of a Pod, so injected ones can leave the worker less than it wrote.
 * Gives a verdict while such a log cannot be read.
 */
export async function withLoggedEndings(pass: Pass, workers: Workers): Promise<Workers | Verdict> {
  const pods: WorkerPod[] = [];
  for (const pod of workers.pods) {
    const { terminated } = pod.worker.container;
    const logged = terminated && !endingOf(pod) ? await pass.reports.loggedEnding(pass.key, pod, pass.signal) : {};
    const hasResult = terminated && terminated.exitCode < FIRST_SIGNAL_EXIT_CODE;
    if (logged.problem !== undefined && hasResult && ageMs(pass, terminated.finishedAt ?? '') < LOG_PATIENCE_MS) {
      pass.requeue(LOG_RETRY_MS);
      const message = `the result of Pod "${pod.name}" is only in its log, which cannot be read: ${logged.problem}`;
      return underWay(pass, 'WorkerFailed', message);
    }
    const container = terminated && logged.json && { terminated: { ...terminated, message: logged.json } };
    pods.push(container ? { ...pod, worker: { ...pod.worker, container } } : pod);
  }
  return { ...workers, pods };
}

/** The ending that exit codes prove, for a run whose workers have left no other. Undefined: the run may go on. */
export function inferredEnding(run: Run, { job, pods, live }: Workers): Ending | undefined {
  const exited = (code: number): boolean => pods.some(({ worker }) => worker.container.terminated?.exitCode === code);
  if (exited(EXIT_CODES.partial)) {
    return { ok: false, reason: 'PartiallyRestored', message: 'the worker changed the volume, and its result is lost' };
  }
  const hasSucceeded = exited(EXIT_CODES.success) || (job?.state === 'Complete' && !live);
  if (!hasSucceeded || run.dryRun) return undefined;
  // An app may have written since, so running it again could undo that.
  if (run.pointInTime !== undefined) {
    const message = `restored the backup of ${run.pointInTime}; the worker's counts and warnings were lost`;
    return { ok: true, reason: 'Restored', message };
  }
  // No app has seen a populator's volume, so that is filled again.
  if (run.populator) return undefined;
  return unknownResult('the worker ended without an error, but its result and its backup point were lost');
}
