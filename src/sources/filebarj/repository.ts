/** Opens the manifests and indexes in one folder of archives. What it returns has passed its tag or its CRC. */
import { RefloatError } from '../../api/errors.ts';
import { formatBytes, quote } from '../../api/text.ts';
import type { ReadableStore } from '../../storage/object-store.ts';
import { type IndexEntry, type IndexFooter, parseIndex } from './archive-index.ts';
import type { Catalog } from './catalog.ts';
import { type Compression, decompress } from './compression.ts';
import { Damage, asDamageOf } from './damage.ts';
import type { KeyOptions, PrivateKey } from './key-store.ts';
import { type Header, type IncrementManifest, parseHeader, parseManifest } from './manifest.ts';
import { type Increment, indexName, manifestName } from './names.ts';
import { type Packed, unsealIf, unwrapKey } from './sealing.ts';

/** Neither file declares its size. Real ones expand ten to fifty times. */
const MAX_EXPANSION = 256;
const EXPANSION_ALLOWANCE_BYTES = 16 * 1024 * 1024;
/** A wrapped key is as long as the RSA modulus: 1,024 to 16,384 bits. */
const WRAPPED_KEY_BYTES = { min: 128, max: 2048 };
const LENGTH_BYTES = 4;
const GZIP_MAGIC = 0x1f8b;

/** An increment whose manifest has been read. */
export interface ChainMember extends Increment {
  header: Header;
}

export class Repository {
  readonly store: ReadableStore;
  readonly catalog: Catalog;
  readonly signal: AbortSignal;
  readonly #keyOptions: KeyOptions;
  readonly #headers = new Map<string, Header>();
  #privateKey: PrivateKey | undefined;
  /** By their wrapped form. One unwrapping takes several milliseconds. */
  readonly #dataKeys = new Map<string, Uint8Array>();

  constructor(store: ReadableStore, catalog: Catalog, keyOptions: KeyOptions, signal: AbortSignal) {
    this.store = store;
    this.catalog = catalog;
    this.#keyOptions = keyOptions;
    this.signal = signal;
  }

  readManifest({ stem }: Increment): Promise<IncrementManifest> {
    return this.#openManifest(manifestName(stem), parseManifest);
  }

  async readHeader({ stem }: Increment): Promise<Header> {
    const header = this.#headers.get(stem) ?? (await this.#openManifest(manifestName(stem), parseHeader));
    this.#headers.set(stem, header);
    return header;
  }

  /** What `onEntry` is given counts only once the promise has resolved. */
  async readIndex(member: ChainMember, onEntry: (entry: IndexEntry) => void): Promise<IndexFooter> {
    const { backup_versions: versions, job_configuration: job } = member.header;
    const fileName = indexName(member.stem);
    const key = isEncrypted(member) ? await this.dataKey(member, lowest(versions), 0) : undefined;
    try {
      const stored = this.store.read(fileName, undefined, this.signal);
      const packed = unsealIf(key, stored, this.#sizeOf(fileName));
      return await parseIndex(this.#expand(packed, job.compression_algorithm, fileName), fileName, onEntry);
    } catch (error) {
      throw asDamageOf(error, 'ManifestInvalid', `index ${quote(fileName)}`);
    }
  }

  async dataKey({ stem, header }: ChainMember, version: number, slot: number): Promise<Uint8Array> {
    const manifest = `manifest ${quote(manifestName(stem))}`;
    const wrapped = header.encryption_keys?.[version]?.[slot] ?? '';
    const key =
      this.#dataKeys.get(wrapped) ?? unwrapKey(Buffer.from(wrapped, 'base64'), (await this.#key(manifest)).key);
    if (!key) throw new RefloatError('ManifestInvalid', `${manifest} has no usable key ${slot} for version ${version}`);
    this.#dataKeys.set(wrapped, key);
    return key;
  }

  async #openManifest<T>(
    fileName: string,
    parse: (json: AsyncIterable<Uint8Array>, fileName: string) => Promise<T>,
  ): Promise<T> {
    try {
      return await parse(this.#expand(await this.#manifestBody(fileName), 'GZIP', fileName), fileName);
    } catch (error) {
      throw asDamageOf(error, 'ManifestInvalid', `manifest ${quote(fileName)}`);
    }
  }

  /** A manifest is gzip, or else the length of a wrapped key, that key, and the gzip sealed with it. */
  async #manifestBody(fileName: string): Promise<Packed> {
    const sizeBytes = this.#sizeOf(fileName);
    if (sizeBytes < LENGTH_BYTES) throw new Damage(sizeBytes === 0 ? 'is empty' : 'is cut short');
    const headRange = { start: 0, end: Math.min(sizeBytes, LENGTH_BYTES + WRAPPED_KEY_BYTES.max) };
    const head = Buffer.concat(await Array.fromAsync(this.store.read(fileName, headRange, this.signal)));
    if (head.readUInt16BE() === GZIP_MAGIC)
      return { chunks: this.store.read(fileName, undefined, this.signal), unsealed: false };

    const keyBytes = head.readUInt32BE();
    if (keyBytes < WRAPPED_KEY_BYTES.min || keyBytes > WRAPPED_KEY_BYTES.max) {
      throw new Damage('begins like neither a plain nor an encrypted manifest');
    }
    const start = LENGTH_BYTES + keyBytes;
    if (start >= sizeBytes) throw new Damage('is cut short');
    const manifest = `manifest ${quote(fileName)}`;
    const { key: privateKey, description } = await this.#key(manifest);
    const key = unwrapKey(head.subarray(LENGTH_BYTES, start), privateKey);
    if (!key) {
      const why = `it was encrypted for another key, or its first ${start} bytes are damaged`;
      throw new RefloatError('WrongKey', `${description} does not open ${manifest}: ${why}`);
    }
    return unsealIf(key, this.store.read(fileName, { start, end: sizeBytes }, this.signal), sizeBytes - start);
  }

  #expand(packed: Packed, compression: Compression, fileName: string): AsyncIterable<Uint8Array> {
    const maxBytes = EXPANSION_ALLOWANCE_BYTES + MAX_EXPANSION * this.#sizeOf(fileName);
    return decompress(packed, compression, maxBytes, () => {
      return new RefloatError('LimitExceeded', `${quote(fileName)} expands to over ${formatBytes(maxBytes)}`);
    });
  }

  #sizeOf(fileName: string): number {
    const sizeBytes = this.catalog.sizeOf(fileName);
    if (sizeBytes !== undefined) return sizeBytes;
    throw new RefloatError('ChunkMissing', `${quote(fileName)} is missing from ${this.store.description}`);
  }

  async #key(neededBy: string): Promise<PrivateKey> {
    const { openKeyStore } = await import('./key-store.ts');
    return (this.#privateKey ??= openKeyStore(this.#keyOptions, neededBy));
  }
}

export function isEncrypted({ header }: ChainMember): boolean {
  return Boolean(header.job_configuration.encryption_key);
}

export function lowest(versions: readonly number[]): number {
  return versions.reduce((a, b) => Math.min(a, b));
}

export function highest(versions: readonly number[]): number {
  return versions.reduce((a, b) => Math.max(a, b));
}
