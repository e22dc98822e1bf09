/** The mounted Secret: opening the source with it, and saying what it lacks. The operator cannot look. */
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { RefloatError } from '../api/errors.ts';
import type { BackupSourceSpec } from '../api/kinds/backup-source.ts';
import type { Outcome } from '../api/run.ts';
import { S3_KEY_NAMES, SECRET_KEYS, type SecretKey } from '../api/secret-keys.ts';
import { quote } from '../api/text.ts';
import type { Source } from '../engine/source.ts';
import type { StoreLocation } from '../storage/object-store.ts';
import { readKeyFolder, rereadKeys } from '../storage/s3-keys.ts';
import { checkS3Location } from '../storage/store-location.ts';

export class Credentials {
  readonly #dir: string;
  readonly #spec: BackupSourceSpec;
  /** Once credentials have run out, wrong ones in their place must not end the run and discard what it staged. */
  #haveRunOut = false;

  constructor(secretsDir: string, spec: BackupSourceSpec) {
    this.#dir = secretsDir;
    this.#spec = spec;
  }

  /** Changes whenever the kubelet has changed a key. */
  version(): string {
    return SECRET_KEYS.map((key) => statSync(this.#path(key), { throwIfNoEntry: false }))
      .map((stats) => `${stats?.ino}:${stats?.mtimeMs}:${stats?.size}`)
      .join();
  }

  /** Loads only the format that is asked for. @throws RefloatError, `CredentialMissing` among others. */
  async openSource(archivesDir: string): Promise<Source> {
    const { backupEngine, fileBarj, caBundle, secretRef } = this.#spec;
    if (backupEngine) {
      const [tokenFile, keyFile] = [this.#required('accessToken'), this.#required('encryptionKey')];
      const { openBackupEngine } = await import('../sources/backupengine/index.ts');
      const files = { tokenFile, keyFile, apiKeyFile: this.#optional('apiKey') };
      return openBackupEngine({ ...backupEngine, ...files, caBundle, tokenHasWorked: this.#haveRunOut });
    }
    if (secretRef && this.#isAbsent()) this.#required(fileBarj?.s3 ? 'AWS_ACCESS_KEY_ID' : 'keyStore');
    const location = this.#locationOf(archivesDir);
    const keySupply = { renew: rereadKeys(() => readKeyFolder(this.#dir)), haveWorked: this.#haveRunOut };
    const { openFileBarj } = await import('../sources/filebarj/index.ts');
    const keys = { keyStoreFile: this.#optional('keyStore'), keyStorePasswordFile: this.#optional('keyStorePassword') };
    return openFileBarj({ location, keySupply, keyAlias: fileBarj?.keyAlias, ...keys });
  }

  /** The outcome in the words of somebody who wrote a Secret, and not a file. */
  explain(outcome: Outcome): Outcome {
    const { fileBarj, secretRef } = this.#spec;
    let { reason, message } = outcome;
    for (const key of SECRET_KEYS) {
      for (const path of [this.#path(key), join(this.#dir, '..data', key)]) {
        message = message.replaceAll(quote(path), () => `"${key}" of Secret "${secretRef?.name}"`);
      }
    }
    if (reason === 'CredentialExpired') {
      // The worker waits for a change of the Secret under this reason, and then resumes.
      this.#haveRunOut = true;
      message += `; update Secret "${secretRef?.name}", and the restore goes on from what it has staged`;
      return { ...outcome, reason: 'CredentialMissing', message };
    }
    // A bucket that refuses unsigned requests, and an archive that is encrypted, show only now what else is needed.
    let needed: SecretKey[] = [];
    if (fileBarj?.s3 && reason === 'Unauthorized') needed = ['AWS_ACCESS_KEY_ID'];
    if (fileBarj && reason === 'CredentialMissing' && /key store/.test(message))
      needed = ['keyStore', 'keyStorePassword'];
    const lacking = needed.find((key) => !this.#optional(key));
    if (lacking) [reason, message] = ['CredentialMissing', `${message}: ${this.#lack(lacking)}`];
    return { ...outcome, reason, message };
  }

  #locationOf(archivesDir: string): StoreLocation {
    const { fileBarj, caBundle } = this.#spec;
    if (!fileBarj?.s3) return { kind: 'folder', path: join(archivesDir, fileBarj?.volume?.path ?? '') };
    if (S3_KEY_NAMES.some((key) => this.#optional(key)))
      for (const key of S3_KEY_NAMES.slice(0, 2)) this.#required(key);
    return checkS3Location({ kind: 's3', ...fileBarj.s3, credentials: readKeyFolder(this.#dir), caBundle });
  }

  #path(key: SecretKey): string {
    return join(this.#dir, key);
  }

  #optional(key: SecretKey): string | undefined {
    return existsSync(this.#path(key)) ? this.#path(key) : undefined;
  }

  #required(key: SecretKey): string {
    if (!this.#optional(key)) throw new RefloatError('CredentialMissing', this.#lack(key));
    return this.#path(key);
  }

  /** An optional volume looks the same for no Secret as for one with none of our keys. */
  #isAbsent(): boolean {
    return !SECRET_KEYS.some((key) => this.#optional(key));
  }

  #lack(key: SecretKey): string {
    if (!this.#spec.secretRef) return `the BackupSource needs a \`secretRef\` to a Secret with key "${key}"`;
    return `Secret "${this.#spec.secretRef.name}" ${this.#isAbsent() ? 'does not exist, or has' : 'has'} no key "${key}"`;
  }
}
