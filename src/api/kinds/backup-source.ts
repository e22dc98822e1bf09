import * as z from 'zod';
import { type KindDefinition, exactlyOneOf, matching, objectName, withRules } from './common.ts';
import { FORMAT_SCHEMAS, type FormatName, type FormatSchema, type SourceNeeds } from './source-formats.ts';

const formats = Object.entries(FORMAT_SCHEMAS) as [FormatName, FormatSchema][];
const formatFields = Object.fromEntries(formats.map(([name, { schema }]) => [name, schema.optional()])) as {
  [Name in FormatName]: z.ZodOptional<(typeof FORMAT_SCHEMAS)[Name]['schema']>;
};

/** The keys of a BackupSource's Secret. No other key is ever mounted into a worker. */
export const SECRET_KEYS: readonly string[] = [...new Set(formats.flatMap(([, { secretKeys }]) => secretKeys))];

export const backupSourceSpecSchema = withRules(
  z.strictObject({
    secretRef: z
      .strictObject({ name: objectName().describe('The name of a Secret in this namespace.') })
      .optional()
      .describe(`Credentials. Only these keys are mounted: ${SECRET_KEYS.map((key) => `\`${key}\``).join(', ')}.`),
    caBundle: withRules(
      z.string().max(65_536),
      matching('-----BEGIN CERTIFICATE-----', 'caBundle must hold PEM certificates as plain text, not base64'),
    )
      .optional()
      .describe("PEM certificates to trust besides the system's roots, for the service and its storage."),
    ...formatFields,
  }),
  exactlyOneOf('spec', Object.keys(FORMAT_SCHEMAS)),
);

export type BackupSourceSpec = z.output<typeof backupSourceSpecSchema>;

/** All that the operator knows about a source's format. */
export function needsOf(spec: BackupSourceSpec): SourceNeeds {
  return formats.flatMap(([name, format]) => (spec[name] ? [format.needs(spec[name])] : []))[0] ?? {};
}

export const backupSourceKind: KindDefinition = {
  names: { kind: 'BackupSource', plural: 'backupsources', singular: 'backupsource', categories: ['refloat'] },
  schema: z
    .object({ spec: backupSourceSpecSchema.describe('Where the backups are, and how to open them.') })
    .describe('A place that holds backups. Restores in the same namespace name it in `sourceRef`.'),
  printerColumns: [
    ...formats.flatMap(([field, { columns }]) =>
      Object.entries(columns).map(([name, path]) => ({
        name,
        type: 'string' as const,
        jsonPath: `.spec.${field}.${path}`,
      })),
    ),
    { name: 'Secret', type: 'string', jsonPath: '.spec.secretRef.name' },
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
  ],
};
