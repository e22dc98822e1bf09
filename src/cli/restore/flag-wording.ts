/** The engine and the table of reasons speak of a Restore's fields. At a shell prompt, people need the flags. */

const FLAGS: Record<string, string> = {
  'an `onConflict` policy': 'an `--on-conflict` policy (overwrite, keep or keep-newer)',
  'commit: PerFile': '--commit per-file',
  'ifIncomplete: Restore': '--if-incomplete restore',
  skipSpaceCheck: '--skip-space-check',
  deleteMissing: '--delete-missing',
  'ownership.users': '--map-user',
  'ownership.groups': '--map-group',
  '`timeout`': '`--timeout`',
  'as include paths': 'with `--include-path`',
};

/** What stands in double quotes is a name of the user's, and stays. */
const QUOTED_OR_FIELD = new RegExp(
  [String.raw`"(?:[^"\\]|\\.)*"`, ...Object.keys(FLAGS).map((words) => words.replaceAll('.', '\\.'))].join('|'),
  'g',
);

export function inFlags(text: string): string {
  return text.replaceAll(QUOTED_OR_FIELD, (words) => FLAGS[words] ?? words);
}
