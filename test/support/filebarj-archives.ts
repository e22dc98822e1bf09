/** The archives in test/fixtures/file-barj, and archives made on the spot. */
import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { onTestFinished } from 'vitest';
import type { Entry, FileEntry, PieceReader, ReaderContext } from '../../src/engine/source.ts';
import { type FileBarjOptions, openFileBarj } from '../../src/sources/filebarj/index.ts';
import { openReader } from '../../src/sources/filebarj/reader.ts';
import { fileSecret } from '../../src/storage/secret.ts';
import { KEY_STORE, type WriteOptions, writeIncrement } from './filebarj-writer.ts';
import { scratchDir } from './scratch.ts';

export const FIXTURES = resolve(import.meta.dirname, '../fixtures/file-barj');
export const FIXTURE_NAMES = readdirSync(FIXTURES, { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => name);

export interface ExpectedEntry {
  path: string;
  type: 'file' | 'dir' | 'symlink';
  mode: string;
  owner: string;
  group: string;
  size: number | null;
  sha256: string | null;
  mtimeSeconds: number;
  target?: string;
}

export interface Archives extends Partial<FileBarjOptions> {
  dir: string;
  prefix: string;
  keyStoreFile?: string;
  keyStorePasswordFile?: string;
}

export interface Fixture extends Archives {
  points: { epochSeconds: number; entries: ExpectedEntry[] }[];
}

export const NEVER = new AbortController().signal;
export const timeOf = (epochSeconds: number) => new Date(epochSeconds * 1000).toISOString().replace('.000', '');
export const sha256 = (bytes: Uint8Array | string) => createHash('sha256').update(bytes).digest('hex');

export function expectedOf(name: string) {
  return JSON.parse(readFileSync(join(FIXTURES, name, 'expected.json'), 'utf8'));
}

export function fixture(name: string): Fixture {
  const dir = join(FIXTURES, name);
  const { prefix, points, keyStore, keyStorePassword, keyAlias } = expectedOf(name);
  if (keyStore === null) return { dir, prefix, points };
  return {
    dir,
    prefix,
    points,
    keyStoreFile: join(dir, keyStore),
    keyStorePasswordFile: fileWith(keyStorePassword),
    keyAlias,
  };
}

/** A fixture that the test may damage. */
export function fixtureCopy(name: string): Fixture {
  const dir = scratchDir();
  cpSync(join(FIXTURES, name), dir, { recursive: true });
  return { ...fixture(name), dir };
}

export function fileWith(content: string | Uint8Array) {
  const path = join(scratchDir(), 'file');
  writeFileSync(path, content);
  return path;
}

export type Files = Record<string, string | Uint8Array | { link: string }>;

export function putFiles(dir: string, files: Files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(dir, name);
    mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if (typeof content === 'object' && 'link' in content) symlinkSync(content.link, path);
    else if (!name.endsWith('/')) writeFileSync(path, content);
  }
  return dir;
}

/** Backs `files` up as `/data`, with the prefix `app`. */
export async function archiveOf(files: Files, options: Partial<WriteOptions> = {}) {
  const { to: dir = scratchDir(), prefix = 'app' } = options;
  const written = await writeIncrement({
    from: putFiles(scratchDir(), files),
    to: dir,
    prefix,
    root: '/data',
    ...options,
  });
  const keys = options.encrypted && {
    keyStoreFile: KEY_STORE.file,
    keyStorePasswordFile: fileWith(KEY_STORE.password),
  };
  return { ...written, dir, prefix, ...keys };
}

export function flipByte(path: string, at: number) {
  const bytes = readFileSync(path);
  bytes[at < 0 ? bytes.length + at : at] ^= 0x10;
  writeFileSync(path, bytes);
}

/** Rewrites a manifest that is not encrypted. */
export function editManifest(path: string, edit: (manifest: any) => void) {
  const manifest = JSON.parse(gunzipSync(readFileSync(path)).toString());
  edit(manifest);
  writeFileSync(path, gzipSync(JSON.stringify(manifest)));
}

export function recordOf(manifest: any, path: string) {
  return Object.values<any>(manifest.files).find((file) => file.path === `file://${path}`);
}

export function keyOptionsOf({ keyStoreFile, keyStorePasswordFile, keyAlias }: Partial<Archives>) {
  const [keyStore, keyStorePassword] = [keyStoreFile, keyStorePasswordFile].map((path) =>
    path ? fileSecret(path) : undefined,
  );
  return { keyStore, keyStorePassword, keyAlias };
}

export function sourceOf(archives: Archives) {
  const source = openFileBarj({
    location: { kind: 'folder', path: archives.dir },
    ...archives,
    ...keyOptionsOf(archives),
  });
  onTestFinished(() => source.close());
  return source;
}

/** Lists a backup point without the engine. */
export async function load(archives: Archives, pointInTime?: string, wants: (path: string) => boolean = () => true) {
  const entries: Entry[] = [];
  const request = { backupSet: archives.prefix, pointInTime, includePaths: [], wants };
  const snapshot = await sourceOf(archives).load(request, (entry) => entries.push(entry), NEVER);
  const files = entries.filter((entry): entry is FileEntry => entry.type === 'file');
  const reader = async (context: Partial<ReaderContext> = {}) => {
    const defaults = { signal: NEVER, ask: () => Promise.reject(), throttle: () => undefined };
    const opened = await openReader(structuredClone(snapshot.reader.settings), { ...defaults, ...context });
    onTestFinished(() => opened.close());
    return opened;
  };
  return { snapshot, entries, files, reader };
}

export async function contentOf(reader: PieceReader, file: FileEntry) {
  let parts: Uint8Array[] = [];
  for (const piece of file.pieces)
    await reader.read(piece, { write: (bytes) => parts.push(bytes), reset: () => (parts = []) });
  return Buffer.concat(parts);
}
