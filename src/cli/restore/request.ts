/** Joins flags and manifests into what is asked for. YAML, zod and each source are loaded only if they are needed. */
import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { RefloatError, asRefloatError } from '../../api/errors.ts';
import type { RestoreOptions } from '../../api/run.ts';
import { S3_KEY_NAMES, type SecretKey } from '../../api/secret-keys.ts';
import { quote } from '../../api/text.ts';
import type { Source } from '../../engine/source.ts';
import type { KeySupply, S3Credentials } from '../../storage/object-store.ts';
import { decodeText } from '../../storage/text-file.ts';
import { readCaFile } from '../ca-file.ts';
import type { Selection } from '../manifests/objects.ts';
import { HeldSecrets } from './held-secrets.ts';
import type { SourceFlags } from './source-flags.ts';

export interface Request {
  /** What a Restore among the manifests asks for. */
  manifestOptions?: RestoreOptions;
  /** Whether that Restore has `cancel: true`. */
  cancel: boolean;
  /** The files that flags name: manifests and credentials. */
  inputFiles: string[];
  /** Opens the source for the length of `work`. Its `identity` tells one device's or folder's backups from another's. */
  withSource<Result>(work: (source: Source, identity: string) => Promise<Result>): Promise<Result>;
  /** Makes a source's message name flags and the Secret's keys. What `withSource` throws has been through it. */
  reword(message: string): string;
}

export interface RequestOptions {
  /** For a listing: see `FileBarjOptions`. */
  marksDamage?: boolean;
}

export async function readRequest(
  flags: SourceFlags,
  signal: AbortSignal,
  { marksDamage }: RequestOptions = {},
): Promise<Request> {
  const secrets = new HeldSecrets();
  const { selection, manifestOptions, manifestFiles = [] } = await readSelection(flags, signal);
  const opener = new SourceOpener({ ...flags, marksDamage }, selection, secrets);
  const { tokenFile, keyFile, apiKeyFile, keyStore, keyStorePasswordFile, caFile, s3CredentialsDir } = flags;
  const credentialFiles = [tokenFile, keyFile, apiKeyFile, keyStore, keyStorePasswordFile, caFile];
  if (s3CredentialsDir !== undefined) credentialFiles.push(...S3_KEY_NAMES.map((name) => join(s3CredentialsDir, name)));
  const reword = (message: string): string => secrets.reword(message) + whereToGive(message, selection);
  return {
    manifestOptions,
    cancel: selection?.restore?.cancel ?? false,
    inputFiles: [...manifestFiles, ...credentialFiles.filter((file) => file !== undefined)],
    reword,
    async withSource(work) {
      let source: Source | undefined;
      try {
        source = await opener.open(signal);
        return await work(source, opener.identity);
      } catch (error) {
        const { reason, message, cause } = asRefloatError(signal.aborted ? signal.reason : error);
        throw new RefloatError(reason, reword(message), { cause });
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
    if (name !== undefined) throw invalid('--name picks a Restore among manifests, so it needs -f');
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

/** Only the archives tell whether they need a key store, so its absence is noticed by the source, which knows no flags. */
function whereToGive(message: string, selection: Selection | undefined): string {
  const hint = (key: SecretKey, flag: string): string =>
    `${selection ? ` (${selection.whyAbsent(key)})` : ''}; its flag is ${flag}`;
  if (message.endsWith('no key store was given')) return hint('keyStore', '--key-store');
  if (message.endsWith('needs a password, but none was given'))
    return hint('keyStorePassword', '--key-store-password-file');
  return '';
}

/** Standard input and pipes give their content once. */
function canBeReadAgain(path: string): boolean {
  const stats = path === '-' ? undefined : statSync(path, { throwIfNoEntry: false });
  return stats !== undefined && (stats.isFile() || stats.isDirectory());
}

function invalid(message: string): RefloatError {
  return new RefloatError('InvalidRequest', message);
}

/** Without `credentials`, those of the environment count, which cannot change while the process runs. */
interface S3Keys {
  credentials?: S3Credentials;
  keySupply?: KeySupply;
}

class SourceOpener {
  readonly #flags: SourceFlags & RequestOptions;
  readonly #selection: Selection | undefined;
  readonly #secrets: HeldSecrets;
  /** Known once open. It leaves the endpoint out, as a port-forward may differ from one attempt to the next. */
  identity = '';

  constructor(flags: SourceFlags & RequestOptions, selection: Selection | undefined, secrets: HeldSecrets) {
    this.#flags = flags;
    this.#selection = selection;
    this.#secrets = secrets;
  }

  open(signal: AbortSignal): Promise<Source> {
    const { backupSource, endpoint } = this.#flags;
    const spec = this.#selection?.source;
    const serviceUrl = endpoint ?? spec?.backupEngine?.endpoint;
    if (backupSource === undefined && serviceUrl !== undefined) return this.#openBackupEngine(serviceUrl);
    if (backupSource !== undefined || spec?.fileBarj) return this.#openFileBarj(signal);
    throw invalid(
      'say where the backups are: --endpoint (BackupEngine), --backup-source (File BaRJ) or -f (manifests)',
    );
  }

  async #openBackupEngine(endpoint: string): Promise<Source> {
    const flags = this.#flags;
    const deviceId = flags.deviceId ?? this.#selection?.source.backupEngine?.deviceId;
    if (deviceId === undefined) throw invalid('--device-id is required with --endpoint');
    this.identity = `device ${deviceId}`;
    const tokenFile = flags.tokenFile ?? this.#fileOf('accessToken');
    if (tokenFile === undefined) {
      const why = this.#selection?.whyAbsent('accessToken') ?? 'the service needs an access token';
      throw new RefloatError('CredentialMissing', `${why}; its flag is --token-file`);
    }
    const { openBackupEngine } = await import('../../sources/backupengine/index.ts');
    return openBackupEngine({
      endpoint,
      deviceId,
      tokenFile,
      keyFile: flags.keyFile ?? this.#fileOf('encryptionKey'),
      apiKeyFile: flags.apiKeyFile ?? this.#fileOf('apiKey'),
      caBundle: this.#caBundle(),
    });
  }

  async #openFileBarj(signal: AbortSignal): Promise<Source> {
    const flags = this.#flags;
    const { s3, volume, keyAlias } = this.#selection?.source.fileBarj ?? {};
    const place = flags.backupSource ?? (s3 && `s3://${s3.bucket}/${s3.prefix}`);
    if (place === undefined) {
      const claim = `claim ${quote(volume?.claimName ?? '')}${volume?.path ? `, in ${quote(volume.path)}` : ''}`;
      throw invalid(`the archives are on ${claim}; say where that folder is now with --backup-source`);
    }
    const [{ parseStoreLocation }, { openFileBarj }, { credentials, keySupply }] = await Promise.all([
      import('../../storage/store-location.ts'),
      import('../../sources/filebarj/index.ts'),
      /^s3:/i.test(place) ? this.#s3Keys(signal) : ({} as S3Keys),
    ]);
    const settings = {
      endpoint: flags.s3Endpoint ?? s3?.endpoint,
      region: flags.s3Region ?? s3?.region,
      forcePathStyle: flags.s3PathStyle ?? s3?.forcePathStyle,
      caBundle: this.#caBundle(),
      credentials,
    };
    const location = parseStoreLocation(place, settings);
    this.identity = location.kind === 's3' ? `s3://${location.bucket}/${location.prefix}` : resolve(location.path);
    const keyStoreFile = flags.keyStore ?? this.#fileOf('keyStore');
    let keyStorePasswordFile = flags.keyStorePasswordFile ?? this.#fileOf('keyStorePassword');
    if (keyStoreFile !== undefined && keyStorePasswordFile === undefined && process.stdin.isTTY) {
      const { askHidden } = await import('../prompt.ts');
      const password = await askHidden("key store's password", '--key-store-password-file', signal);
      keyStorePasswordFile = this.#secrets.hold('from the terminal', password);
    }
    const keys = { keyStoreFile, keyStorePasswordFile, keyAlias: flags.keyAlias ?? keyAlias };
    return openFileBarj({ location, keySupply, marksDamage: flags.marksDamage, ...keys });
  }

  #fileOf(key: SecretKey): string | undefined {
    const value = this.#selection?.secret[key];
    return value && this.#secrets.hold(`"${key}" of the Secret`, value);
  }

  /** The keys of a folder or a Secret replace those of the environment as a whole, so that they are never mixed. */
  async #s3Keys(signal: AbortSignal): Promise<S3Keys> {
    const [{ requireKeyFolder, rereadKeys }, { checkCredentials, credentialsFrom }] = await Promise.all([
      import('../../storage/s3-keys.ts'),
      import('../../storage/store-location.ts'),
    ]);
    const { s3CredentialsDir: folder, filename = [] } = this.#flags;
    if (folder !== undefined) {
      return {
        credentials: requireKeyFolder(folder),
        keySupply: { renew: rereadKeys(() => requireKeyFolder(folder)) },
      };
    }
    const keysOf = (selection: Selection | undefined): S3Credentials | undefined => {
      const secret = selection?.secret ?? {};
      const values = S3_KEY_NAMES.map((key) => [key, secret[key] && decodeText(secret[key])]);
      return checkCredentials(credentialsFrom(Object.fromEntries(values)));
    };
    const credentials = keysOf(this.#selection);
    if (!credentials || !filename.every(canBeReadAgain)) return { credentials };
    const renew = rereadKeys(async () => keysOf((await readSelection(this.#flags, signal)).selection));
    return { credentials, keySupply: { renew } };
  }

  #caBundle(): string | undefined {
    const { caFile } = this.#flags;
    if (caFile === undefined) return this.#selection?.source.caBundle;
    return readCaFile(caFile);
  }
}
