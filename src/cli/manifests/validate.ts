/** Checks a manifest against its schema, and words what is wrong for somebody with the file in an editor. */
import * as z from 'zod';
import { printable, quote } from '../../api/text.ts';
import { didYouMean } from '../suggest.ts';
import { type FieldPath, type ManifestObject, invalid } from './documents.ts';

const MAX_PROBLEMS_NAMED = 5;

/** @throws RefloatError `InvalidRequest`, naming the first few problems with file and line. */
export function validate<S extends z.ZodType>(schema: S, manifest: ManifestObject): z.output<S> {
  const parsed = schema.safeParse(manifest.fields, { reportInput: true });
  if (parsed.success) return parsed.data;
  const known = fieldPaths(schema, []);
  const unknown = parsed.error.issues.flatMap((issue) =>
    issue.code === 'unrecognized_keys' ? issue.keys.map((key) => [...issue.path, key]) : [],
  );
  // A misspelt field is also a missing one, and breaks rules: the spelling alone is worth reading.
  const total = unknown.length || parsed.error.issues.length;
  const named =
    unknown.length > 0
      ? unknown.slice(0, MAX_PROBLEMS_NAMED).map((path) => `${manifest.locate(path)}: ${describeUnknown(path, known)}`)
      : parsed.error.issues
          .slice(0, MAX_PROBLEMS_NAMED)
          .map((issue) => `${manifest.locate(issue.path)}: ${describeIssue(issue)}`);
  const more = total > named.length ? [`and ${total - named.length} more`] : [];
  throw invalid([...named, ...more].join(' | '));
}

function dotted(path: FieldPath): string {
  const text = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`)).join('');
  return printable(text.replace(/^\./, '').slice(0, 200));
}

/** The path of every field that the schema has, without the indices of lists. */
function fieldPaths(schema: z.core.SomeType, base: string[]): string[][] {
  if (schema instanceof z.ZodObject) {
    return Object.entries<z.core.SomeType>(schema.shape).flatMap(([name, field]) => [
      [...base, name],
      ...fieldPaths(field, [...base, name]),
    ]);
  }
  if (schema instanceof z.ZodArray) return fieldPaths(schema.element, base);
  const { def } = schema._zod;
  return 'innerType' in def ? fieldPaths(def.innerType as z.core.SomeType, base) : [];
}

function describeUnknown(path: FieldPath, known: string[][]): string {
  const name = String(path.at(-1));
  const parent = dotted(path.slice(0, -1).filter((step) => typeof step !== 'number'));
  const siblings = known.filter((field) => dotted(field.slice(0, -1)) === parent).map((field) => field.at(-1) ?? '');
  const elsewhere = known.filter((field) => field.at(-1) === name).sort((a, b) => a.length - b.length)[0];
  const misplaced =
    elsewhere && `; it belongs ${elsewhere.length > 1 ? `in ${dotted(elsewhere.slice(0, -1))}` : 'at the top'}`;
  const hint = didYouMean(name, siblings) || misplaced || `; the fields here are ${siblings.join(', ') || 'none'}`;
  return `unknown field ${quote(name, 60)}${path.length > 1 ? ` in ${dotted(path.slice(0, -1))}` : ''}${hint}`;
}

const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  boolean: 'true or false',
  number: 'a number',
  int: 'a whole number',
  array: 'a list',
  object: 'a map of fields',
  record: 'a map',
};

function describeIssue(issue: z.core.$ZodIssue): string {
  const field = dotted(issue.path);
  if (issue.input === undefined && issue.code !== 'custom') return `${field} is required`;
  if (issue.code === 'invalid_type') {
    const needsQuotes = issue.expected === 'string' && typeof issue.input !== 'object';
    return `${field} must be ${TYPE_NAMES[issue.expected] ?? issue.expected}${needsQuotes ? '; put it in quotes' : ''}`;
  }
  if (issue.code === 'invalid_value') {
    const values = issue.values.map(String);
    const hint = typeof issue.input === 'string' ? didYouMean(issue.input, values) : '';
    return `${field} must be ${values.length > 1 ? 'one of ' : ''}${values.join(', ')}${hint}`;
  }
  if (issue.code !== 'custom') return `${field}: ${issue.message}`;
  // The message of a kind's rule names its field, and that of any other check continues a sentence about it.
  return issue.params?.isRule ? issue.message : `${field} ${issue.message}`;
}
