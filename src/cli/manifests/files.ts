/** Reads what `-f` names: files, the manifests in a folder, or standard input. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { addAbortSignal } from 'node:stream';
import { messageOf } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { readUpTo } from '../../storage/read-up-to.ts';
import { checkSize, readSmallFile, requireText } from '../../storage/text-file.ts';
import { type ManifestObject, invalid, parseManifests } from './documents.ts';

/** This limit is for each file. The API server holds no object above 1.5 MiB. */
const RULES = { maxBytes: 8 * 1024 * 1024, reason: 'InvalidRequest' } as const;

export async function readManifests(paths: readonly string[], signal: AbortSignal): Promise<ManifestObject[]> {
  let manifests: ManifestObject[] = [];
  for (const path of new Set(paths.flatMap(filesOf))) {
    const name = path === '-' ? 'standard input' : path;
    const bytes = path === '-' ? await readStandardInput(signal) : readSmallFile(path, 'manifest', RULES);
    const text = requireText(bytes, quote(name), RULES.reason);
    manifests = manifests.concat(parseManifests(`${text}${endsLine(bytes) ? '\n' : ''}`, name));
  }
  return manifests;
}

/** Decoding drops the last line end, which belongs to a block of text that ends the file. */
function endsLine(bytes: Buffer): boolean {
  return bytes.subarray(-2).includes('\n');
}

/** As with kubectl, a folder stands for the YAML and JSON files directly in it. */
export function filesOf(path: string): string[] {
  let names: string[];
  try {
    if (path === '-' || !statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
    names = readdirSync(path).filter((name) => /^[^.].*\.(ya?ml|json)$/i.test(name));
  } catch (error) {
    throw invalid(`cannot read ${quote(path)}: ${messageOf(error)}`);
  }
  if (names.length === 0) throw invalid(`${quote(path)} holds no YAML or JSON file`);
  return names.sort().map((name) => join(path, name));
}

async function readStandardInput(signal: AbortSignal): Promise<Buffer> {
  const bytes = await readUpTo(addAbortSignal(signal, process.stdin), RULES.maxBytes + 1).catch((error: unknown) => {
    signal.throwIfAborted();
    throw invalid(`cannot read standard input: ${messageOf(error)}`);
  });
  return checkSize(bytes, 'standard input', RULES);
}
