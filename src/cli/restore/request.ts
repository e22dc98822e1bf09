/** Joins flags and manifests into what is asked for. YAML, zod and each source are loaded only if they are needed. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { type Failure, RefloatError, asRefloatError, withMessage } from '../../api/errors.ts';
import type { RestoreOptions } from '../../api/run.ts';
import { S3_KEY_NAMES } from '../../api/secret-keys.ts';
import type { Source } from '../../engine/source.ts';
import type { OpenOptions, Secrets, SourceFlag } from '../../sources/format.ts';
import { FORMATS, type SourceSpec, formatOf, openSource } from '../../sources/index.ts';
import type { S3Credentials, S3Keys } from '../../storage/object-store.ts';
import { requireKeyFolder, rereadKeys } from '../../storage/s3-keys.ts';
import { type Secret, fileSecret, fixedSecret } from '../../storage/secret.ts';
import { checkCredentials, credentialsFrom } from '../../storage/store-location.ts';
import { decodeText } from '../../storage/text-file.ts';
import { readCaFile } from '../ca-file.ts';
import type { Selection } from '../manifests/objects.ts';
import { type SourceFlags, attributeOf, spellingOf } from './source-flags.ts';

const ALL_FLAGS = FORMATS.flatMap(({ format }) => format.flags);

export interface Request {
  /** What a Restore among the manifests asks for. */
  manifestOptions?: RestoreOptions;
  /** Whether that Restore has `cancel: true`. */
  cancel: boolean;
  /** The files that flags name: manifests and credentials. */
  inputFiles: string[];
  /** Opens the source for the length of `work`. Its `identity` tells one device's or folder's backups from another's. */
  withSource<Result>(work: (source: Source, identity: string) => Promise<Result>): Promise<Result>;
  /** A failure's message, with the flag for a credential that it lacks. What `withSource` throws has been through it. */
  explain(failure: Failure): string;
}

export async function readRequest(flags: SourceFlags, signal: AbortSignal, options?: OpenOptions): Promise<Request> {
  const { selection, manifestOptions, manifestFiles = [] } = await readSelection(flags, signal);
  const { caFile, s3CredentialsDir } = flags;
  const credentialFiles = [
    caFile,
    ...ALL_FLAGS.map((flag) => fileOf(flag, flags)),
    ...S3_KEY_NAMES.map((name) => s3CredentialsDir && join(s3CredentialsDir, name)),
  ];
  const explain = ({ message, details }: Failure): string => {
    const key = details?.absentKey;
    const flag = ALL_FLAGS.find(({ secretKey }) => secretKey === key);
    if (!key || !flag) return message;
    return `${message}${selection ? ` (${selection.whyAbsent(key)})` : ''}; its flag is ${spellingOf(flag)}`;
  };
  return {
    manifestOptions,
    cancel: selection?.restore?.cancel ?? false,
    inputFiles: [...manifestFiles, ...credentialFiles.filter((file) => file !== undefined)],
    explain,
    async withSource(work) {
      let source: Source | undefined;
      try {
        const { spec, identity } = await locateSource(flags, selection?.source ?? {});
        source = await openSource(spec, await secretsOf(spec, flags, selection, signal), options);
        return await work(source, identity);
      } catch (error) {
        const failure = asRefloatError(signal.aborted ? signal.reason : error);
        throw withMessage(failure, explain(failure));
      } finally {
        await source?.close();
      }
    },
  };
}

async function readSelection(
  { filename, name }: SourceFlags,
  signal: AbortSignal,
): Promise<{ selection?: Selection; manifestOptions?: RestoreOptions; manifestFiles?: string[] }> {
  if (filename === undefined) {
    if (name !== undefined)
      throw new RefloatError('InvalidRequest', '--name picks a Restore among manifests, so it needs -f');
    return {};
  }
  const [{ filesOf, readManifests }, { select }, { restoreOptionsOf }] = await Promise.all([
    import('../manifests/files.ts'),
    import('../manifests/objects.ts'),
    import('../../api/kinds/restore.ts'),
  ]);
  const selection = select(await readManifests(filename, signal), name);
  const manifestOptions = selection.restore && restoreOptionsOf(selection.restore);
  return { selection, manifestOptions, manifestFiles: filename.flatMap(filesOf) };
}

/** The manifests' own format is asked last, so that a flag which points to another wins. */
async function locateSource(flags: SourceFlags, manifest: SourceSpec): Promise<{ spec: SourceSpec; identity: string }> {
  for (const { name, format } of FORMATS.toSorted((a, b) => Number(a.name in manifest) - Number(b.name in manifest))) {
    const found = await format.fromFlags(flags, manifest[name]);
    if (!found) continue;
    const spec = { [name]: found.settings, caBundle: readCaFile(flags.caFile) ?? manifest.caBundle };
    return { spec, identity: found.identity };
  }
  const ways = FORMATS.map(({ format }) => `${spellingOf(format.flags[0]!)} (${format.title})`);
  throw new RefloatError('InvalidRequest', `say where the backups are: ${ways.join(', ')} or -f (manifests)`);
}

/** The file that a flag for a credential names. */
function fileOf(flag: SourceFlag, flags: SourceFlags): string | undefined {
  return flag.secretKey && (flags as Record<string, string | undefined>)[attributeOf(flag)];
}

/** Each credential comes from the file that its flag names, else from the manifests' Secret, else from the terminal. */
async function secretsOf(
  spec: SourceSpec,
  flags: SourceFlags,
  selection: Selection | undefined,
  signal: AbortSignal,
): Promise<Secrets> {
  const values = new Map<string, Secret>();
  for (const [key, value] of Object.entries(selection?.secret ?? {})) {
    values.set(key, fixedSecret(value, `"${key}" of the Secret`));
  }
  for (const flag of formatOf(spec).format.flags) {
    const { secretKey = '', prompt } = flag;
    const file = fileOf(flag, flags);
    if (file !== undefined) values.set(secretKey, fileSecret(file));
    else if (prompt && !values.has(secretKey) && values.has(prompt.givenKey) && process.stdin.isTTY) {
      const { askHidden } = await import('../prompt.ts');
      const typed = await askHidden(prompt.what, spellingOf(flag), signal);
      values.set(secretKey, fixedSecret(Buffer.from(typed), "the terminal's input"));
    }
  }
  return { get: (key) => values.get(key), s3Keys: async () => s3KeysOf(flags, selection, signal), haveWorked: false };
}

/** The keys of a folder or a Secret replace those of the environment as a whole, so that they are never mixed. */
function s3KeysOf(flags: SourceFlags, selection: Selection | undefined, signal: AbortSignal): S3Keys {
  const { s3CredentialsDir: folder, filename = [] } = flags;
  if (folder) return { credentials: requireKeyFolder(folder), renew: rereadKeys(() => requireKeyFolder(folder)) };
  const keysOf = ({ secret = {} }: Partial<Selection> = {}): S3Credentials | undefined => {
    const values = S3_KEY_NAMES.map((key) => [key, secret[key] && decodeText(secret[key])]);
    return checkCredentials(credentialsFrom(Object.fromEntries(values)));
  };
  const credentials = keysOf(selection);
  if (!credentials) return { credentials: credentialsFrom(process.env) };
  if (!filename.every(canBeReadAgain)) return { credentials };
  return { credentials, renew: rereadKeys(async () => keysOf((await readSelection(flags, signal)).selection)) };
}

/** Standard input and pipes give their content once. */
function canBeReadAgain(path: string): boolean {
  const stats = path === '-' ? undefined : statSync(path, { throwIfNoEntry: false });
  return stats !== undefined && (stats.isFile() || stats.isDirectory());
}
