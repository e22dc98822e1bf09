import { RefloatError, codeOf } from '../../api/errors.ts';
import type { Reason } from '../../api/reasons.ts';

/** Bytes that do not decode. The message is a predicate, such as "fails its hash"; the caller knows the subject. */
export class Damage extends Error {
  override readonly name = 'Damage';
}

/** Turns `Damage` into a failure that names `subject`. Anything else is not about the bytes, and stays as it is. */
export function asDamageOf(error: unknown, reason: Reason, subject: string): unknown {
  return error instanceof Damage ? new RefloatError(reason, `${subject} ${error.message}`, { cause: error }) : error;
}

/** Whether an error is about stored data, as opposed to keys, limits or the way to the storage. */
export function isAboutData(error: unknown): error is RefloatError {
  return error instanceof RefloatError && ['ChunkDamaged', 'ChunkMissing', 'ManifestInvalid'].includes(error.reason);
}

const UNREADABLE_KINDS: Partial<Record<Reason, string>> = {
  CredentialMissing: 'encrypted',
  WrongKey: 'encrypted',
  ManifestInvalid: 'damaged',
  ChunkDamaged: 'damaged',
  ChunkMissing: 'damaged',
  BackupChanged: 'damaged',
  LimitExceeded: 'unreadable',
  StorageRefused: 'unreadable',
  Unauthorized: 'unreadable',
  ObjectArchived: 'archived',
};

/** What a file system says of a bad sector or a failed checksum. */
const BAD_MEDIUM_CODES = new Set<string | undefined>(['EIO', 'EBADMSG', 'EUCLEAN']);

/** One word for why a manifest cannot be read. Throws whatever is not about that one manifest. */
export function whyUnreadable(error: unknown): string {
  if (error instanceof RefloatError && BAD_MEDIUM_CODES.has(codeOf(error.cause))) return 'unreadable';
  const kind = error instanceof Damage ? 'damaged' : error instanceof RefloatError && UNREADABLE_KINDS[error.reason];
  if (!kind) throw error;
  return kind;
}
