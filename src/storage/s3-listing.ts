/** Reads an answer of ListObjectsV2. Its few flat elements do not earn an XML parser's start-up time in every worker. */
import type { ObjectInfo } from './object-store.ts';

export interface ListingPage {
  /** The objects have their full keys. */
  objects: ObjectInfo[];
  /** These are full keys too, and end in `/`. */
  folders: string[];
  /** The token is present if another page follows. */
  nextToken: string | undefined;
}

const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** Gives nothing for a text that is not a whole listing, so that a proxy's page is never taken for an empty bucket. */
export function parseListing(xml: string): ListingPage | undefined {
  if (!/<\/ListBucketResult>\s*$/.test(xml)) return undefined;
  const objects: ObjectInfo[] = [];
  for (const item of xml.split('<Contents>').slice(1)) {
    const [key, size] = [element(item, 'Key'), element(item, 'Size')];
    if (key === undefined || !/^\d+$/.test(size ?? '')) return undefined;
    objects.push({ key, sizeBytes: Number(size) });
  }
  const folders = xml
    .split('<CommonPrefixes>')
    .slice(1)
    .flatMap((item) => element(item, 'Prefix') ?? []);
  const truncated = element(xml, 'IsTruncated') === 'true';
  const nextToken = truncated ? element(xml, 'NextContinuationToken') : undefined;
  return truncated && !nextToken ? undefined : { objects, folders, nextToken };
}

function element(xml: string, name: string): string | undefined {
  const tag = xml.indexOf(`<${name}>`);
  if (tag === -1) return undefined;
  const start = tag + name.length + 2;
  return xml.slice(start, xml.indexOf('<', start)).replaceAll(/&(#x[\da-f]{1,5}|#\d{1,6}|[a-z]{2,4});/gi, decodeEntity);
}

function decodeEntity(whole: string, name: string): string {
  return name.startsWith('#') ? String.fromCodePoint(Number(name.replace('#', '0'))) : (ENTITIES[name] ?? whole);
}
