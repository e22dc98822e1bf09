import type { Ending } from '../api/worker-messages.ts';

/** The kubelet cuts a termination message at this length, which would leave broken JSON. */
export const MAX_TERMINATION_BYTES = 4096;
/** Room for the longest message that names a cause, so that some is left for the names of changes. */
const MAX_MESSAGE_BYTES = 1500;
const MAX_WARNING_BYTES = 300;
const MAX_WARNINGS = 5;
/** With these, the texts take at most 3,450 bytes, which leaves enough for the counts and the field names. */
const MAX_LACKING_PATHS = 3;
const MAX_PATH_BYTES = 150;

/** The ending, with as much of its lists and texts as fits a termination message. Counts are never touched. */
export function fitEnding({ details: _details, ...ending }: Ending): Ending {
  const fitted = { ...ending, message: cut(ending.message, MAX_MESSAGE_BYTES) };
  if (ending.incomplete) {
    const paths = ending.incomplete.paths.slice(0, MAX_LACKING_PATHS).map((path) => cut(path, MAX_PATH_BYTES));
    fitted.incomplete = { ...ending.incomplete, paths };
  }
  if (!ending.result) return fitted;
  const warningMessages = ending.result.warningMessages
    .slice(0, MAX_WARNINGS)
    .map((warning) => cut(warning, MAX_WARNING_BYTES));
  const result = { ...ending.result, warningMessages, changes: ending.result.changes.slice(0, 0) };
  let room = MAX_TERMINATION_BYTES - jsonBytes({ ...fitted, result });
  for (const change of ending.result.changes) {
    room -= jsonBytes(change) + ','.length;
    if (room < 0) break;
    result.changes.push(change);
  }
  return { ...fitted, result };
}

function jsonBytes(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value));
}

function cut(text: string, maxBytes: number): string {
  if (jsonBytes(text) <= maxBytes) return text;
  let length = Math.min(text.length, maxBytes);
  const shortened = (): string => `${text.slice(0, length).toWellFormed()}…`;
  while (jsonBytes(shortened()) > maxBytes) length = Math.floor(length * 0.9);
  return shortened();
}
