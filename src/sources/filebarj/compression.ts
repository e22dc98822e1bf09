import { gunzip } from './gzip.ts';
import type { Packed } from './sealing.ts';

export const COMPRESSIONS = ['NONE', 'GZIP', 'BZIP2'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/**
 * Ends without an error only after its input has, so a tag at the end of that is always checked.
 * @throws Damage for bad data; what `tooLarge` gives before the output passes `maxBytes`.
 */
export async function* decompress(
  { chunks, unsealed }: Packed,
  compression: Compression,
  maxBytes: number,
  tooLarge: () => Error,
): AsyncGenerator<Uint8Array> {
  let plain = chunks;
  if (compression === 'GZIP') plain = gunzip({ chunks, unsealed });
  if (compression === 'BZIP2') plain = (await import('./bzip2.ts')).bunzip(chunks, maxBytes, tooLarge);
  let total = 0;
  for await (const bytes of plain) {
    total += bytes.length;
    if (total > maxBytes) throw tooLarge();
    yield bytes;
  }
}
