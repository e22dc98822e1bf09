/** A plan or result as people read it. */
import { styleText } from 'node:util';
import type { Change, RestoreResult } from '../api/run.ts';
import { formatBytes, printable } from '../api/text.ts';

const ACTION_STYLES: Record<Change['action'], { mark: string; style: Parameters<typeof styleText>[0] }> = {
  Create: { mark: '+', style: 'green' },
  Update: { mark: '~', style: 'yellow' },
  Mend: { mark: '~', style: 'cyan' },
  Keep: { mark: '=', style: 'dim' },
  Delete: { mark: '-', style: 'red' },
  Conflict: { mark: '!', style: ['bold', 'red'] },
};

export type Counts = Pick<RestoreResult, 'created' | 'updated' | 'unchanged' | 'kept' | 'deleted' | 'bytesWritten'>;

/** `+ create   /dir/a.txt`, coloured if standard output shows colours. */
export function formatChange({ action, path }: Change): string {
  const { mark, style } = ACTION_STYLES[action];
  return `${styleText(style, `${mark} ${action.toLowerCase().padEnd(8)}`)} ${printable(path)}`;
}

/** A line for each change that the result names, and one for those that it only counts. */
export function formatChanges(result: Counts & { changes?: readonly Change[] }): string[] {
  const changes = result.changes ?? [];
  const lines = changes.map(formatChange);
  const named = changes.filter(({ action }) => action !== 'Conflict').length;
  const unnamed = result.created + result.updated + result.kept + result.deleted - named;
  return unnamed > 0 ? [...lines, `… and ${unnamed} more`] : lines;
}

/** `2 created, 1 updated, 0 unchanged, 0 kept, 0 deleted; 1.0 KiB written`; for a plan, `2 to create, …`. */
export function formatCounts(result: Counts, planned: boolean): string {
  const { created, updated, unchanged, kept, deleted } = result;
  const bytes = formatBytes(result.bytesWritten);
  return planned
    ? `${created} to create, ${updated} to update, ${unchanged} unchanged, ${kept} to keep, ${deleted} to delete; ${bytes} to write`
    : `${created} created, ${updated} updated, ${unchanged} unchanged, ${kept} kept, ${deleted} deleted; ${bytes} written`;
}
