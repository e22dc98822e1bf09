/** The limits that the service states. docs/service.md lists them; each is far above what an honest client needs. */
import { MAX_CHUNK_BYTES } from '../protocol/blob.ts';

const MIB = 1024 * 1024;

export const LIMITS = {
  /** Any request but `backup/init`. Holds the most hashes in their longest form. */
  bodyBytes: 2 * MIB,
  /** `backup/init`, which is streamed: some ten million files. */
  manifestBytes: 4096 * MIB,
  /** One entry is parsed whole. This is the chunk list of a file of some 600 GiB. */
  entryBytes: 64 * MIB,
  /** Chunks that one backup names, repeats included: some 16 TiB. */
  chunksPerBackup: 2 ** 24,
  /** The most that our own client reads. */
  chunkBytes: MAX_CHUNK_BYTES,
  hashesPerPresign: 10_000,
  /** Each holds the index of its chunks in memory. */
  backupsStartingAtOnce: 64,
  /** Per token and replica. In batches of 100 this is more URLs than a core can sign. */
  requestsPerSecond: 2000,
  /** For all callers without a valid token together. */
  anonymousRequestsPerSecond: 50,
  /** A client that sends or takes nothing for this long is cut off. */
  idleMs: 120_000,
  /** A streamed answer is held back this long at most, so that an early failure can still have its own status. */
  holdBackMs: 10_000,
};

export type Limits = typeof LIMITS;
