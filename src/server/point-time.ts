/** Which time a request for a manifest means. */
import * as z from 'zod';
import { quote } from '../api/text.ts';
import { ApiError } from './api-error.ts';

const zonedTime = z.iso.datetime({ offset: true });
/** How far from the service's clock a time may lie and still be a client's idea of the present. */
const PRESENT_WITHIN_MS = 5 * 60 * 1000;
/** Backups that end together are dated some milliseconds ahead, which is no sign of a wrong clock. */
const FUTURE_FROM_MS = 1000;

/** @throws ApiError `INVALID_REQUEST` that names the field. */
export function parseTime(text: string, field: string): number {
  const time = text.toUpperCase().replace(' ', 'T');
  if (zonedTime.safeParse(time).success) return Date.parse(time);
  throw new ApiError('INVALID_REQUEST', `${field}: ${quote(text)} is not an RFC 3339 time with a zone`);
}

/**
 * The time to choose a point by; `Infinity` for the latest. The vendor's API asks for the latest point by sending the
 * present time, which would pass over points that are dated in the future. A client says in `POINT_HEADER` what it
 * means. For one that does not, the present means the latest while the set has such points.
 */
export function timeMeant(
  askedMs: number,
  header: string | string[] | undefined,
  times: readonly number[],
  nowMs: number,
): number {
  if (header === 'latest') return Infinity;
  if (header === 'at-time' || times.includes(askedMs)) return askedMs;
  const hasFuturePoint = (times.at(-1) ?? -Infinity) > nowMs + FUTURE_FROM_MS;
  return hasFuturePoint && Math.abs(askedMs - nowMs) <= PRESENT_WITHIN_MS ? Infinity : askedMs;
}

/** The time of the latest point, if it lies further ahead than the clocks of replicas commonly differ. */
export function futurePoint(times: readonly number[], nowMs: number): string | undefined {
  const latestMs = times.at(-1) ?? -Infinity;
  return latestMs > nowMs + PRESENT_WITHIN_MS ? new Date(latestMs).toISOString() : undefined;
}
