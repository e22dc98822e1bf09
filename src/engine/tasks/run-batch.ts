import { RefloatError, asRefloatError } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { unpackPieces } from '../tree/pieces.ts';
import { hasCode, targetError } from '../volume/fs-errors.ts';
import { assemble } from './assembly.ts';
import { compare } from './compare.ts';
import type { ThreadContext } from './thread-context.ts';
import type { TaskBatch, ProbeTask, Task, TaskResult } from './task.ts';
import { verify } from './verify.ts';

/** Runs a batch's tasks side by side. The first failure stops the hand, and is thrown once all of them have settled. */
export async function runBatch({ tasks, notes }: TaskBatch, context: ThreadContext): Promise<TaskResult[]> {
  context.learned.use(notes);
  const results = await Promise.all(
    tasks.map((task) =>
      runTask(task, context).catch((error: unknown): TaskResult => {
        if (!context.signal.aborted) context.stop(naming(task, error));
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
      return assemble(task, context);
    case 'verify':
      return verify(task, context);
    case 'probe':
      return probe(task, context);
  }
}

async function probe(task: ProbeTask, context: ThreadContext): Promise<TaskResult> {
  await context.reader();
  for (const piece of unpackPieces(task.pieces))
    await context.read(piece, { write: () => context.counters.markActive(), reset() {} });
  return {};
}

/** Says which file a failure belongs to. */
export function naming({ label }: Pick<Task, 'label'>, error: unknown): RefloatError {
  if ([error, error instanceof Error && error.cause].some((cause) => hasCode(cause, 'EEXIST'))) {
    return new RefloatError(
      'MappingConflict',
      `the target's file system takes ${quote(label)} and another entry for the same name`,
    );
  }
  const { reason, message } = asRefloatError(targetError(error));
  return new RefloatError(reason, `file ${quote(label)}: ${message}`, { cause: error });
}
