/** RFC 3339 times, which a database may give finer than a `Date` can hold. */

const TIME = /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)[Tt ](\d\d:\d\d):(\d\d)(\.\d{1,18})?(?:[Zz]|([+-]\d\d):?(\d\d)?)$/;

export interface Instant {
  /** Of the whole second. */
  secondMs: number;
  /** As it was written, with its dot; or empty. */
  fraction: string;
}

export function parseInstant(text: string): Instant | undefined {
  // Indexed, because destructuring a match is slow until it is optimised, and this runs for every file.
  const match = TIME.exec(text);
  if (!match) return undefined;
  const zone = match[5] === undefined ? 'Z' : `${match[5]}:${match[6] ?? '00'}`;
  const secondMs = Date.parse(`${match[1]}T${match[2]}:${match[3] === '60' ? '59' : match[3]}${zone}`);
  return Number.isNaN(secondMs) ? undefined : { secondMs, fraction: match[4] ?? '' };
}

/** In UTC, with every digit kept: a time cut short would lie before its own backup point, and select an older one. */
export function formatInstant({ secondMs, fraction }: Instant): string {
  return `${new Date(secondMs).toISOString().slice(0, -5)}${fraction}Z`;
}

export function compareInstants(a: Instant, b: Instant): number {
  return a.secondMs - b.secondMs || Number(a.fraction) - Number(b.fraction);
}

export function instantMs({ secondMs, fraction }: Instant): number {
  return fraction === '' ? secondMs : secondMs + Number(`${fraction}e3`);
}
