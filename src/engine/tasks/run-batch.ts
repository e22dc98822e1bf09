import { type RefloatError, asRefloatError, withMessage } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { targetError } from '../volume/fs-errors.ts';
import { stageSegment } from './stage-segment.ts';
import { compare } from './compare.ts';
import { probe } from './probe.ts';
import type { Task, TaskBatch, TaskResult } from './task.ts';
import type { ThreadContext } from './thread-context.ts';
import { verify } from './verify.ts';

/** Runs a batch's tasks side by side. The first failure stops the thread, and is thrown once all of them have settled. */
export async function runBatch({ tasks, staging }: TaskBatch, context: ThreadContext): Promise<TaskResult[]> {
  context.learned.use(staging);
  context.owner.files = staging?.ownerFiles ?? [];
  const results = await Promise.all(
    tasks.map((task) =>
      runTask(task, context).catch((error: unknown): TaskResult => {
        if (!context.signal.aborted) context.stop(errorOfFile(task.label, error));
        return {};
      }),
    ),
  );
  context.signal.throwIfAborted();
  context.counters.markActive();
  return results;
}

function runTask(task: Task, context: ThreadContext): Promise<TaskResult> {
  switch (task.kind) {
    case 'compare':
      return compare(task, context);
    case 'stage':
      return stageSegment(task, context);
    case 'verify':
      return verify(task, context);
    case 'probe':
      return probe(task, context);
  }
}

/** Says which file a failure belongs to. */
export function errorOfFile(label: string, error: unknown): RefloatError {
  const failure = asRefloatError(targetError(error));
  return withMessage(failure, `file ${quote(label)}: ${failure.message}`);
}
