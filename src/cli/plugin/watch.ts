/** `kubectl refloat watch`. Progress goes to standard error, and the final report to standard output. */
import { RefloatError } from '../../api/errors.ts';
import { Cache, type Log, pause, systemClock } from '../../kube/index.ts';
import { type ProgressDisplay, startProgress } from '../progress.ts';
import type { Session } from './session.ts';
import { exitCodeOfSummary, summaryOf, UNSEEN } from './summary.ts';
import { printStatus } from './status.ts';
import { type Subject, titleOf } from './subject.ts';

/** Every edit is unseen for a moment. Only after this long is that worth a word. */
const OPERATOR_GRACE_MS = 3000;

export interface WaitFlags {
  /** In milliseconds. */
  timeout?: number;
}

export async function watch(session: Session, flags: WaitFlags): Promise<number> {
  const subject = await followToEnd(session, flags);
  printStatus(session, subject);
  return exitCodeOfSummary(summaryOf(subject));
}

/**
 * Shows progress from `session.subject` on, and gives the first version that has ended. It outlasts a lost connection.
 * @throws RefloatError when the object is deleted, the wait times out, or the user presses Ctrl-C.
 */
export async function followToEnd(session: Session, { timeout }: WaitFlags): Promise<Subject> {
  const { client, resource, subject, signal } = session;
  if (summaryOf(subject).ended) return subject;
  const { name, namespace = '', uid, generation = 0 } = subject.metadata;
  const fieldSelector = `metadata.name=${name}`;
  // The cache would retry a refusal for ever.
  await client.list(resource, { namespace, fieldSelector, signal });

  const display = await startProgress();
  const stop = new AbortController();
  const show = presenter(display, stop.signal);
  const end = Promise.withResolvers<Subject>();
  let latest = subject;
  const giveUp = (why: string): void => {
    const { reason, message } = summaryOf(latest);
    const text = `${why}; ${titleOf(subject)} goes on, and is at ${reason}: ${message}`;
    end.reject(new RefloatError('StillRunning', text));
  };
  const see = (current: Subject | undefined): void => {
    if (current?.metadata.uid !== uid)
      end.reject(new RefloatError('ObjectNotFound', `${titleOf(subject)} was deleted`));
    else if ((current.metadata.generation ?? 0) < generation) return;
    else if (summaryOf((latest = current)).ended) end.resolve(current);
    else show(current);
  };
  const cache = new Cache({ client, resource, namespaces: [namespace], fieldSelector, log: connectionNotes(display) });
  cache.onChange((current) => see(current as Subject | undefined));
  void cache.synced.then((synced) => synced && !cache.get(subject.metadata) && see(undefined));

  const interrupt = (): void => end.reject(new RefloatError('WatchStopped', `${titleOf(subject)} was not stopped`));
  signal.addEventListener('abort', interrupt, { signal: stop.signal });
  if (signal.aborted) interrupt();
  const cancelTimeout = timeout ? systemClock.after(timeout, () => giveUp('--timeout has passed')) : undefined;
  void cache.run(stop.signal);
  try {
    return await end.promise;
  } finally {
    stop.abort();
    cancelTimeout?.();
    display.stop();
  }
}

/** The bar while a worker runs, and one line for each other thing that the object does or waits for. */
function presenter(display: ProgressDisplay, stopped: AbortSignal): (subject: Subject) => void {
  let noted = '';
  const noteIfItLasts = async (note: string): Promise<void> => {
    await pause(systemClock, OPERATOR_GRACE_MS, stopped);
    if (note === noted && !stopped.aborted) display.note(note);
  };
  return (subject) => {
    const { reason, message, remedy } = summaryOf(subject);
    const progress = subject.kind === 'Restore' && reason === 'Restoring' ? subject.status?.progress : undefined;
    const note = progress ? '' : `${reason}: ${message} ${remedy}`.trimEnd();
    if (progress) display.update(progress);
    else if (note !== noted && reason === UNSEEN) void noteIfItLasts(note);
    else if (note !== noted) display.note(note);
    noted = note;
  };
}

function connectionNotes(display: ProgressDisplay): Log {
  let noted: unknown;
  const warn = (fields: object): void => {
    const cause = 'cause' in fields ? fields.cause : undefined;
    if (cause !== noted) display.note(`Lost the watch, and trying again: ${String(cause)}`);
    noted = cause;
  };
  return { debug: () => {}, info: () => {}, warn, error: warn };
}
