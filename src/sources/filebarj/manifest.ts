/** Reads the JSON of a manifest as it streams by, and keeps of each record only what a restore uses. */
import * as z from 'zod';
import { RefloatError } from '../../api/errors.ts';
import { printable, quote } from '../../api/text.ts';
import { JsonScanner } from '../../storage/json-stream.ts';
import { COMPRESSIONS } from './compression.ts';
import { Damage } from './damage.ts';

const MAX_RECORDS = 10_000_000;
/** The record of content that is stored once lists every file that has it, at 40 bytes each. */
const MAX_RECORD_BYTES = 64 * 1024 * 1024;
/** A merged increment has 11 KiB of keys for each run in it. */
const MAX_HEADER_BYTES = 64 * 1024 * 1024;

const version = z.int().min(0);
/** Within the range of a `Date`. */
const epochSeconds = z.int().min(-8e12).max(8e12);
const patterns = z.array(z.string().max(4096)).max(4096).nullish();

const headerSchema = z.object({
  backup_versions: z.array(version).min(1).max(100_000),
  /** By version, then by slot: wrapped, in base64. */
  encryption_keys: z.record(z.string(), z.record(z.string(), z.string())).nullish(),
  app_version: z.string(),
  start_time_utc_epoch_seconds: epochSeconds,
  /** Despite its name, the stem. */
  file_name_prefix: z.string(),
  backup_type: z.enum(['FULL', 'INCREMENTAL']),
  job_configuration: z.object({
    hash_algorithm: z.enum(['NONE', 'MD5', 'SHA1', 'SHA256', 'SHA512']),
    compression_algorithm: z.enum(COMPRESSIONS),
    encryption_key: z.string().nullish(),
    file_name_prefix: z.string(),
    sources: z.array(z.object({ path: z.string(), include_patterns: patterns, exclude_patterns: patterns })).max(4096),
  }),
  operating_system: z.string().nullish(),
});

const fileSchema = z.object({
  path: z.string(),
  file_type: z.enum(['REGULAR_FILE', 'DIRECTORY', 'SYMBOLIC_LINK', 'OTHER', 'MISSING']),
  status: z.string().nullish(),
  original_size: z.int().min(0).nullish(),
  last_modified_utc_epoch_seconds: epochSeconds.nullish(),
  permissions: z
    .string()
    .regex(/^(?:[r-][w-][x-]){3}$/)
    .nullish(),
  owner: z.string().max(1024).nullish(),
  group: z.string().max(1024).nullish(),
  file_system_key: z.string().max(1024).nullish(),
  archive_metadata_id: z.string().max(64).nullish(),
  error: z.string().nullish(),
});

const entrySchema = z.object({
  archive_location: z.object({
    backup_increment: version,
    entry_name: z.string().regex(/^[\da-fA-F-]{28}[\da-fA-F]{8}$/),
  }),
});

export type Header = z.infer<typeof headerSchema>;

export interface FileRecord {
  /** As written; see `decodePath`. */
  uri: string;
  type: z.infer<typeof fileSchema>['file_type'];
  /** From the scan, so stale if the record `hasError`. */
  sizeBytes: number;
  mtimeSeconds: number | undefined;
  mode: number | undefined;
  owner: string | undefined;
  group: string | undefined;
  /** Equal for hard links. */
  inode: string | undefined;
  /** The content's path in an index, `/<version>/<uuid>`. Absent for a folder, or if the manifest does not say. */
  location: string | undefined;
  /** The only error that File BaRJ is known to record is that a file was written between the scan and its copy. */
  hasError: boolean;
}

export interface IncrementManifest {
  header: Header;
  files: FileRecord[];
}

/** @throws Damage, or RefloatError `LimitExceeded`. */
export async function parseManifest(json: AsyncIterable<Uint8Array>, fileName: string): Promise<IncrementManifest> {
  const files: FileRecord[] = [];
  const locations = new Map<string, string>();
  const names = new Map<string, string>();
  const intern = (name: string | null | undefined): string | undefined => {
    if (name && !names.has(name)) names.set(name, name);
    return name ? names.get(name) : undefined;
  };
  const checkCount = (records: number): void => {
    if (records > MAX_RECORDS) throw overLimit(fileName, `lists over ${MAX_RECORDS} files`);
  };

  const scanner = newScanner(fileName, {
    files(id, value) {
      const file = check(fileSchema, value, 'file record', id);
      if (file.status === 'DELETED') return;
      const record = {
        uri: file.path,
        type: file.file_type,
        sizeBytes: file.original_size ?? 0,
        mtimeSeconds: file.last_modified_utc_epoch_seconds ?? undefined,
        mode: file.permissions ? modeOf(file.permissions) : undefined,
        owner: intern(file.owner),
        group: intern(file.group),
        inode: file.file_system_key ?? undefined,
        // The id of an entry record, until all of those are known.
        location: file.archive_metadata_id ?? undefined,
        hasError: Boolean(file.error),
      };
      checkCount(files.push(record));
    },
    archive_entries(id, value) {
      const location = check(entrySchema, value, 'entry record', id).archive_location;
      checkCount(locations.set(id, ['', location.backup_increment, location.entry_name].join('/')).size);
    },
  });
  for await (const chunk of json) scanner.write(chunk);
  const fields = scanner.end();
  const header = check(headerSchema, fields, 'header');
  if (!fields.files) throw new Damage('has no list of files');
  for (const file of files) file.location &&= locations.get(file.location);
  return { header, files };
}

/**
 * Reads all of the stream, for its tag and CRC, but not the records in it. The writer puts the header first, so a
 * long chain costs little more than decompressing it.
 */
export async function parseHeader(json: AsyncIterable<Uint8Array>, fileName: string): Promise<Header> {
  const scanner = newScanner(fileName, { files() {}, archive_entries() {} });
  let header: Header | undefined;
  let isFirst = true;
  for await (const chunk of json) {
    if (isFirst) header = leadingHeader(chunk);
    isFirst = false;
    if (!header) scanner.write(chunk);
  }
  return header ?? check(headerSchema, scanner.end(), 'header');
}

function leadingHeader(chunk: Uint8Array): Header | undefined {
  const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
  const end = bytes.indexOf('"files"');
  try {
    const header = headerSchema.parse(JSON.parse(`${bytes.toString('utf8', 0, Math.max(end, 0))}"files":0}`));
    return header.encryption_keys === undefined ? undefined : header;
  } catch {
    return undefined;
  }
}

function newScanner(fileName: string, objects: Record<string, (id: string, value: unknown) => void>): JsonScanner {
  return new JsonScanner({
    objects,
    maxItemBytes: MAX_RECORD_BYTES,
    maxRestBytes: MAX_HEADER_BYTES,
    fail: (problem, detail) => (problem === 'limit' ? overLimit(fileName, detail) : new Damage(detail)),
  });
}

function check<T>(schema: z.ZodType<T>, value: unknown, what: string, id?: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const where = `${what}${id === undefined ? '' : ` ${quote(id, 60)}`}`;
  throw new Damage(
    `has an invalid ${where}: ${quote(issue?.path.join('.') ?? '')}: ${printable(issue?.message ?? '')}`,
  );
}

function modeOf(permissions: string): number {
  let mode = 0;
  for (const letter of permissions) mode = mode * 2 + (letter === '-' ? 0 : 1);
  return mode;
}

function overLimit(fileName: string, detail: string): RefloatError {
  return new RefloatError('LimitExceeded', `manifest ${quote(fileName)} ${detail}`);
}
