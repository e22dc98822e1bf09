/** The stored format: every key, and the shape of every record. docs/storage-format.md describes it. */
import { hash } from 'node:crypto';
import * as z from 'zod';
import { quote } from '../api/text.ts';
import { coverage } from '../protocol/wire.ts';
import { ApiError } from './api-error.ts';

/** Its version is that of the oldest reader that can use the store. Records state their own. */
export const FORMAT = { format: 'refloat-service', version: 1 } as const;
export const RECORD_VERSION = 2;
export const MANIFESTS_FOLDER = 'manifests/';
export const FORMAT_KEY = 'format.json';
export const SIGNING_KEY = 'signing-key';

export const ENTRY_LISTS = ['directories', 'symlinks', 'files'] as const;
export type EntryList = (typeof ENTRY_LISTS)[number];

const amount = z.int().nonnegative();
const sha256 = z.string().regex(/^[0-9a-f]{64}$/);
const id = z.string().regex(/^[0-9a-f]{32}$/);

/**
 * The forms of a record. Version 1 has no checksum, so it may have no field but its own: a newer record whose
 * checksum is damaged never passes for it.
 */
export interface RecordForms<T> {
  version1: z.ZodType<T>;
  current: z.ZodType<T>;
}

const manifestVersion1 = z.strictObject({
  device_id: z.string(),
  backup_set: z.string(),
  started_at: z.iso.datetime(),
  key_id: id.optional(),
  plain_sizes: z.boolean(),
  roots: coverage.roots,
  exclude_patterns: coverage.exclude_patterns,
  unreadable: coverage.unreadable,
  total_files: amount,
  total_chunks: amount,
  unique_chunks: amount,
  total_bytes: amount,
  /** Of each part of each list as it is stored, in order. */
  parts: z.record(z.enum(ENTRY_LISTS), z.array(sha256)),
  index: sha256,
});
const manifestRecord = z.object({ ...manifestVersion1.shape, ...coverage, id: id.optional() });
export type ManifestRecord = z.infer<typeof manifestRecord>;
export const MANIFEST: RecordForms<ManifestRecord> = {
  version1: manifestVersion1,
  current: manifestRecord.required({ id: true }),
};

const pointVersion1 = z.strictObject({
  device_id: z.string(),
  backup_set: z.string(),
  point_in_time: z.iso.datetime(),
  manifest: id,
  total_files: amount,
  total_bytes: amount,
});
const pointRecord = z.object({
  ...pointVersion1.shape,
  manifest_checksum: sha256.optional(),
  /** What the clock showed, if the point had to be dated well after that to follow the point before it. */
  clock_time: z.iso.datetime().optional(),
});
export type PointRecord = z.infer<typeof pointRecord>;
export const POINT: RecordForms<PointRecord> = {
  version1: pointVersion1,
  current: pointRecord.required({ manifest_checksum: true }),
};

/**
 * One segment of a key for any name: a readable hint, then a digest that alone tells names apart. It is short, safe in
 * a URL, and distinct on file systems that fold case or normalise Unicode.
 */
export function segmentOf(name: string): string {
  // All lone surrogates have the same UTF-8, so such names would share a digest.
  if (!name.isWellFormed()) throw new ApiError('INVALID_REQUEST', `the name ${quote(name)} is not valid Unicode`);
  const hint = name.replaceAll(/[^\w-]/gu, '_').slice(0, 40);
  return `${hint.toLowerCase()}.${hash('sha256', name).slice(0, 32)}`;
}

export function chunksFolder(deviceId: string, keyId: string | undefined): string {
  return `devices/${segmentOf(deviceId)}/chunks/${keyId ?? 'unnamed'}/`;
}

/** `hex` is the chunk's SHA-256 in lower case. */
export function chunkKey(folder: string, hex: string): string {
  return `${folder}${hex.slice(0, 2)}/${hex}`;
}

export function setsFolder(deviceId: string): string {
  return `devices/${segmentOf(deviceId)}/sets/`;
}

export function logsFolder(deviceId: string): string {
  return `devices/${segmentOf(deviceId)}/log/`;
}

export function pointsFolder(deviceId: string, backupSet: string): string {
  return `${setsFolder(deviceId)}${segmentOf(backupSet)}/`;
}

export function pointName(timeMs: number): string {
  return `${new Date(timeMs).toISOString().replaceAll(/[:-]/g, '')}.json`;
}

/** NaN for a name that is no point's. */
export function timeOfPointName(name: string): number {
  const pattern = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d\.\d{3})Z\.json$/;
  return pattern.test(name) ? Date.parse(name.replace(pattern, '$1-$2-$3T$4:$5:$6Z')) : NaN;
}

export function manifestKey(manifestId: string): string {
  return `manifests/${manifestId}/manifest.json`;
}

export function indexKey(manifestId: string): string {
  return `manifests/${manifestId}/chunks.index`;
}

export function partKey(manifestId: string, list: EntryList, part: number): string {
  return `manifests/${manifestId}/${list}-${String(part).padStart(6, '0')}.json.gz`;
}
