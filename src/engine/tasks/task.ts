/** The work that the main thread hands to the threads, and the messages between them. All of it can be cloned. */
import type { Reason } from '../../api/reasons.ts';
import type { Piece, Snapshot } from '../source.ts';
import type { Metadata } from '../volume/metadata.ts';

interface TaskBase {
  /** The file's path in the backup, for messages. */
  label: string;
  /** From `packPieces`. */
  pieces: string;
  lengthBytes: number;
}

/** Is the file at `path` equal to the backup's? */
export interface CompareTask extends TaskBase {
  kind: 'compare';
  path: string;
  /** Whether a file of ours that its mode makes unreadable may be made readable for a moment. */
  mayUnlock: boolean;
}

/** Writes a file, or the stretch of it that begins at `offset`. With no `path`, only downloads and verifies. */
export interface StageTask extends TaskBase {
  kind: 'stage';
  path?: string;
  offset: number;
  sizeBytes: number;
  /** Whether an earlier attempt left something at `path`. */
  resumed?: boolean;
  /** The file that this one replaces; pieces that it still has are copied from it. */
  oldPath?: string;
  /** Indexes of the pieces that repeat, and that the main thread fetches once for all. */
  shared?: number[];
  metadata?: Metadata;
}

/** Reads a staged stretch back from the disk. */
export interface VerifyTask extends TaskBase {
  kind: 'verify';
  path: string;
  offset: number;
}

/** Downloads and verifies pieces, whatever their lengths. */
export interface ProbeTask extends TaskBase {
  kind: 'probe';
}

export type Task = CompareTask | StageTask | VerifyTask | ProbeTask;

export interface TaskResult {
  verdict?: 'equal' | 'different' | 'unreadable';
  /** What `setMetadata` could not set. */
  refused?: string[];
}

export const EMPTY_RESULT: Readonly<TaskResult> = {};

export interface Work {
  task: Task;
  /** Runs on the main thread. */
  done(result: TaskResult): void;
}

export interface LearnedPiecesLocation {
  dir: string;
  /** Notes on one backup mean nothing for another. */
  key: string;
}

export interface TaskBatch {
  tasks: Task[];
  notes: LearnedPiecesLocation | undefined;
}

export interface ThreadSettings {
  reader: Snapshot['reader'];
  bandwidthBytesPerSecond: number | undefined;
  /** The memory of `Gauges`. */
  counters: SharedArrayBuffer;
}

/** What can be called on another thread: the first two on the main thread, the rest on the others. */
export type ThreadCall =
  | { method: 'ask'; question: unknown }
  | { method: 'share'; piece: Piece }
  | { method: 'join'; settings: ThreadSettings }
  | { method: 'run'; batch: TaskBatch };

export type Message =
  | { id: number; call: ThreadCall }
  | { id: number; value: unknown }
  | { id: number; failure: { reason: Reason; message: string } };
