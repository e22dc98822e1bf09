/** The one way to open a source, whatever its format. */
import { RefloatError } from '../api/errors.ts';
import type { FormatName, SettingsOf } from '../api/kinds/source-formats.ts';
import type { Source } from '../engine/source.ts';
import type { OpenOptions, Secrets, SourceFormat } from './format.ts';
import * as table from './table.ts';

/** A BackupSource's spec, or what flags make in its place. */
export type SourceSpec = { [Name in FormatName]?: SettingsOf<Name> } & { caBundle?: string };

/** A format that has a schema and no line in the table does not compile. */
export const FORMATS = Object.entries(table satisfies { [Name in FormatName]: SourceFormat<SettingsOf<Name>> }).map(
  ([name, format]) => ({ name: name as FormatName, format: format as SourceFormat<unknown> }),
);

export function formatOf(spec: SourceSpec): { format: SourceFormat<unknown>; settings: unknown } {
  const found = FORMATS.find(({ name }) => spec[name] !== undefined);
  if (found) return { format: found.format, settings: spec[found.name] };
  throw new RefloatError('InvalidRequest', 'the BackupSource has a format that this release does not know');
}

/** @throws RefloatError; one for a credential that was not given names it in `details.absentKey`. */
export async function openSource(spec: SourceSpec, secrets: Secrets, options: OpenOptions = {}): Promise<Source> {
  const { format, settings } = formatOf(spec);
  return format.open(settings, secrets, { ...options, caBundle: spec.caBundle });
}
