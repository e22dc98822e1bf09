/** Keeps V8 within the service's bound of 256 MiB. By default, V8 trades memory for a little speed. */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

let collect: (() => void) | undefined;

/**
 * Call this only in a process that runs nothing but the service. On a large machine, V8 lets garbage grow to several
 * times the live heap. It reads the first two flags at each collection, so they work after start-up.
 */
export function keepMemoryLow(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
  setFlagsFromString('--expose-gc');
  collect = runInNewContext('globalThis.gc') as typeof collect;
}

/** Frees a large buffer that was just dropped, before its successor is filled. Does nothing without `keepMemoryLow`. */
export function collectGarbage(): void {
  collect?.();
}
