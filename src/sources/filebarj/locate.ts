/** Finds wanted content in the indexes of a chain, and checks that the chunk files it lies in are there. */
import { hash as hashOf } from 'node:crypto';
import { RefloatError } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import type { Piece } from '../../engine/source.ts';
import type { IndexEntry } from './archive-index.ts';
import { type Chain, belongs } from './chain.ts';
import { Damage, isAboutData } from './damage.ts';
import type { FileRecord } from './manifest.ts';
import { indexName, isMerged } from './names.ts';
import { type Archive, formatPart, chunkRanges } from './part.ts';
import { type ChainMember, type Repository, isEncrypted } from './repository.ts';
import { SEAL_BYTES, keySlotOf } from './sealing.ts';

const HEX_DIGITS = { MD5: 32, SHA1: 40, SHA256: 64, SHA512: 128 };
/** What each compression makes of no bytes. */
const EMPTY_STREAM_BYTES = { NONE: 0, GZIP: 20, BZIP2: 14 };

export interface PathRecord {
  path: string;
  record: FileRecord;
}

/** Something stored once, and used by one file or more. */
export interface Content {
  items: [PathRecord, ...PathRecord[]];
  /** Set once it is found. */
  piece?: Piece;
  /** Set if it lies in a chunk file that is gone, or if damage is marked and it has some. */
  lost?: string;
}

export interface Located {
  archives: Map<string, Archive>;
  /** In the order of their data. */
  found: Content[];
}

/**
 * Sets `piece` on all that is found, and opens no index that has none of it.
 * @param wanted By location, which is `/<version>/<uuid>`.
 * @param marksDamage Sets `lost` for a bad index or chunk file, in place of a throw.
 */
export async function locate(
  repository: Repository,
  chain: Chain,
  wanted: ReadonlyMap<string, Content>,
  marksDamage = false,
): Promise<Located> {
  const located: Located = { archives: new Map(), found: [] };
  const missingVersions = (): Set<number> => {
    const versions = new Set<number>();
    for (const [location, content] of wanted) if (!content.piece) versions.add(versionOf(location));
    return versions;
  };
  const search = async (member: ChainMember, versions: Set<number>): Promise<void> => {
    const mayHaveSome = member.header.backup_versions.some((version) => versions.has(version));
    if (!mayHaveSome) return;
    try {
      await searchIndex(repository, member, wanted, located, marksDamage);
    } catch (error) {
      if (!marksDamage || !isAboutData(error)) throw error;
      const found = new Set(located.found);
      for (const [location, content] of wanted) {
        if (found.has(content) || !member.header.backup_versions.includes(versionOf(location))) continue;
        content.piece = undefined;
        content.lost ??= error.message;
      }
    }
  };

  const versions = missingVersions();
  for (const member of chain.members.toReversed()) await search(member, versions);
  for (const original of chain.originals) {
    // A merge that was told to delete its originals may have been stopped halfway.
    if (located.found.length === wanted.size || repository.catalog.sizeOf(indexName(original.stem)) === undefined)
      continue;
    const header = await repository.readHeader(original);
    if (belongs(original, header)) await search({ ...original, header }, missingVersions());
  }
  return located;
}

/** Says why content that `locate` did not find cannot be had. */
export function whyLost(chain: Chain, location: string | undefined): string {
  if (location === undefined) return 'the manifest does not say where its content is';
  const version = versionOf(location);
  const member = chain.members.find(({ header }) => header.backup_versions.includes(version));
  if (!member) return `its content is in version ${version}, which is not part of the chain`;
  const index = `index ${quote(indexName(member.stem))}`;
  return isMerged(member) ? `its content was lost in a merge: ${index} lacks it` : `${index} lacks its content`;
}

async function searchIndex(
  repository: Repository,
  member: ChainMember,
  wanted: ReadonlyMap<string, Content>,
  located: Located,
  marksDamage: boolean,
): Promise<void> {
  const { stem, prefix, header } = member;
  const { hash_algorithm: algorithm, compression_algorithm: compression } = header.job_configuration;
  const name = stem.slice(prefix.length + 1);
  const sealed = isEncrypted(member);
  const hits: { content: Content; start: number; entryEnd: number }[] = [];
  const keyNames = new Set<string>();

  const { chunkBytes, totalBytes } = await repository.readIndex(member, (entry) => {
    const content = wanted.get(entry.path);
    if (!content || content.piece) return;
    if (entry.sealed !== sealed) throw new Damage('and its manifest disagree on whether the archive is encrypted');
    const { start, end, entryEnd, sizeBytes } = entry;
    if (sizeBytes === 0 && !looksEmpty(entry, member))
      throw new Damage(`contradicts itself on whether ${quote(content.items[0].path)} is empty`);
    const key = sealed ? `${versionOf(entry.path)}.${keySlotOf(entry.path)}` : '';
    if (sealed && sizeBytes > 0) keyNames.add(key);
    const id = formatPart({ archive: name, start, end, key });
    content.piece = algorithm === 'NONE' ? { id, sizeBytes } : { id, sizeBytes, digest: digestOf(entry, algorithm) };
    hits.push({ content, start, entryEnd });
  });

  const archive: Archive = { stem, chunkBytes, compression, hashed: algorithm !== 'NONE' };
  if (sealed) archive.keys = new Map();
  for (const keyName of keyNames) {
    const [version = 0, slot = 0] = keyName.split('.').map(Number);
    archive.keys?.set(keyName, await repository.dataKey(member, version, slot));
  }
  located.archives.set(name, archive);
  for (const { content, start, entryEnd } of hits) {
    const fault = checkChunks(repository, archive, totalBytes, { start, end: entryEnd });
    if (fault?.kind === 'size' && !marksDamage) {
      throw new RefloatError('ChunkDamaged', `${fault.message}, and ${quote(content.items[0].path)} needs it`);
    }
    content.lost = fault?.message;
    located.found.push(content);
  }
}

/**
 * Finds a chunk file that the range needs and that is absent or of the wrong size.
 *
 * What lies before the end of a chunk file that was cut short can still be restored, if a hash or tag will prove it.
 * Without either, the file's exact size is the only sign that its bytes are where the index says.
 */
function checkChunks(
  { catalog, store }: Repository,
  archive: Archive,
  totalBytes: number,
  range: { start: number; end: number },
): { kind: 'absent' | 'size'; message: string } | undefined {
  let chunkStart = range.start - (range.start % archive.chunkBytes);
  for (const { fileName, end } of chunkRanges(archive, range)) {
    const actual = catalog.sizeOf(fileName);
    const expected = Math.min(archive.chunkBytes, totalBytes - chunkStart);
    chunkStart += archive.chunkBytes;
    if (actual === undefined)
      return { kind: 'absent', message: `chunk file ${quote(fileName)} is missing from ${store.description}` };
    if (isVerifiable(archive) ? actual >= end : actual === expected) continue;
    const problem = `is ${actual < expected ? 'cut short' : 'too long'}: it has ${actual} bytes instead of ${expected}`;
    return { kind: 'size', message: `chunk file ${quote(fileName)} ${problem}` };
  }
  return undefined;
}

/** Whether damage to a part shows: in its hash, its tag or the CRC of its compression. */
export function isVerifiable(archive: Archive): boolean {
  return archive.hashed || archive.keys !== undefined || archive.compression !== 'NONE';
}

/** An empty file is never read, so a size of zero must agree with what else the index says. */
function looksEmpty({ hash, start, end, sealed }: IndexEntry, { header }: ChainMember): boolean {
  const { hash_algorithm: algorithm, compression_algorithm: compression } = header.job_configuration;
  if (algorithm !== 'NONE') return hash === hashOf(algorithm, '');
  return end - start === EMPTY_STREAM_BYTES[compression] + (sealed ? SEAL_BYTES : 0);
}

function digestOf({ hash }: IndexEntry, algorithm: keyof typeof HEX_DIGITS): string {
  if (hash.length !== HEX_DIGITS[algorithm] || /[^\da-f]/.test(hash)) {
    throw new Damage(`has ${quote(hash, 140)} in place of a ${algorithm} hash`);
  }
  // Unlike `+`, joining copies, and so lets go of the stretch of index that `hash` is a slice of.
  return [algorithm.toLowerCase(), hash].join(':');
}

function versionOf(location: string): number {
  return Number(location.slice(1, location.indexOf('/', 1)));
}
