import * as z from 'zod';
import { SECRET_KEYS, type SecretKey } from '../secret-keys.ts';
import { type KindDefinition, exactlyOneOf, matching, objectName, relativePath, withRules } from './common.ts';

function endpoint(field: string): z.ZodString {
  return withRules(
    z.string().max(2048),
    matching(
      '^https?://[^/?#@ ]+(/[^?# ]*)?$',
      `${field} must be an http:// or https:// URL with no user, query or fragment`,
    ),
  );
}

const backupEngine = z.strictObject({
  endpoint: endpoint('backupEngine.endpoint').describe('The base URL of the service.'),
  deviceId: z.string().min(1).max(256).describe('The device that made the backups.'),
});

const volume = z.strictObject({
  claimName: objectName().describe('The claim that holds the archives. It is mounted read-only.'),
  path: relativePath('fileBarj.volume.path').default('').describe("The archives' folder, below the volume's root."),
});

const s3 = z.strictObject({
  endpoint: endpoint('fileBarj.s3.endpoint').optional().describe('The URL of the S3 service. Omitted: AWS.'),
  region: z.string().min(1).max(64).default('us-east-1').describe('The region that requests are signed for.'),
  bucket: z.string().min(1).max(255).describe('The bucket that holds the archives.'),
  prefix: z.string().max(1024).default('').describe("The archives' folder in the bucket, such as `nightly/`."),
  forcePathStyle: z
    .boolean()
    .optional()
    .describe('Put the bucket in the path, not in the host name. Omitted: true if `endpoint` is set.'),
});

const fileBarj = withRules(
  z.strictObject({
    keyAlias: z.string().min(1).max(256).default('default').describe('The alias of the key pair in `keyStore`.'),
    volume: volume.optional().describe('Archives on a volume in this namespace.'),
    s3: s3.optional().describe('Archives in an S3 bucket.'),
  }),
  exactlyOneOf('fileBarj', ['volume', 's3']),
);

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
    backupEngine: backupEngine.optional().describe('A BackupEngine service, hosted or run with `refloat serve`.'),
    fileBarj: fileBarj.optional().describe('File BaRJ archives.'),
  }),
  exactlyOneOf('spec', ['backupEngine', 'fileBarj']),
);

export type BackupSourceSpec = z.output<typeof backupSourceSpecSchema>;

/** What a worker's Pod must be given for a source. It is all that the operator knows about a format. */
export interface SourceNeeds {
  /** The claim that holds the backups, and their folder on it. It is mounted read-only, and never deleted from. */
  volume?: { claimName: string; path: string } | undefined;
  /** A key without which no backup can be opened, so that the source must have a `secretRef`. */
  secretKey?: SecretKey | undefined;
}

export function needsOf(spec: BackupSourceSpec): SourceNeeds {
  return spec.backupEngine ? { secretKey: 'accessToken' } : { volume: spec.fileBarj?.volume };
}

export const backupSourceKind: KindDefinition = {
  names: { kind: 'BackupSource', plural: 'backupsources', singular: 'backupsource', categories: ['refloat'] },
  schema: z
    .object({ spec: backupSourceSpecSchema.describe('Where the backups are, and how to open them.') })
    .describe('A place that holds backups. Restores in the same namespace name it in `sourceRef`.'),
  printerColumns: [
    { name: 'Endpoint', type: 'string', jsonPath: '.spec.backupEngine.endpoint' },
    { name: 'Bucket', type: 'string', jsonPath: '.spec.fileBarj.s3.bucket' },
    { name: 'Claim', type: 'string', jsonPath: '.spec.fileBarj.volume.claimName' },
    { name: 'Secret', type: 'string', jsonPath: '.spec.secretRef.name' },
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
  ],
};
