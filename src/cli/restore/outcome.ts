/** How the end of a restore is shown. */
import { REASONS, exitCodeOf } from '../../api/reasons.ts';
import type { Outcome } from '../../api/run.ts';
import { printable } from '../../api/text.ts';
import { paint } from '../colour.ts';
import { printFailure, printJson } from '../report.ts';
import { inFlags } from './flag-wording.ts';

/** Gives the exit code. JSON keeps the words of a Restore's status. */
export function reportOutcome(outcome: Outcome, json: boolean): number {
  const { ok, reason, message, result } = outcome;
  if (json) {
    printJson({ ...outcome, details: undefined });
    return exitCodeOf(reason);
  }
  for (const warning of result?.warningMessages ?? []) {
    process.stderr.write(`${paint(process.stderr, 'yellow', 'Warning:')} ${printable(inFlags(warning))}\n`);
  }
  if (ok) process.stdout.write(`${paint(process.stdout, ['bold', 'green'], `${reason}:`)} ${printable(message)}\n`);
  else printFailure(reason, inFlags(message), inFlags(REASONS[reason].remedy));
  return exitCodeOf(reason);
}
