/** The BackupSource's Secret as the kubelet mounts it. The operator cannot read it, so the worker says what it lacks. */
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { RefloatError } from '../api/errors.ts';
import type { Outcome } from '../api/run.ts';
import { S3_KEY_NAMES } from '../api/secret-keys.ts';
import type { Secrets } from '../sources/format.ts';
import type { S3Keys } from '../storage/object-store.ts';
import { readKeyFolder, rereadKeys } from '../storage/s3-keys.ts';
import { type Secret, fileSecret } from '../storage/secret.ts';

export class MountedSecret implements Secrets {
  /** Once credentials have run out, wrong ones in their place must not end the run and discard what it staged. */
  haveWorked = false;
  readonly #dir: string;
  readonly #name: string | undefined;

  /** @param name is absent if the BackupSource has no `secretRef`. */
  constructor(dir: string, name: string | undefined) {
    this.#dir = dir;
    this.#name = name;
  }

  get(key: string): Secret | undefined {
    const path = join(this.#dir, key);
    return existsSync(path) ? fileSecret(path, this.#originOf(key)) : undefined;
  }

  async s3Keys(): Promise<S3Keys> {
    if (S3_KEY_NAMES.some((key) => this.get(key))) this.require(S3_KEY_NAMES.slice(0, 2));
    const read = (): S3Keys['credentials'] => readKeyFolder(this.#dir, (key) => this.#originOf(key));
    return { credentials: read(), renew: rereadKeys(read) };
  }

  /** @throws RefloatError `CredentialMissing` */
  require(keys: readonly string[]): void {
    const absent = keys.find((key) => !this.get(key));
    if (absent !== undefined) throw new RefloatError('CredentialMissing', this.#whyAbsent(absent));
  }

  /** An optional volume looks the same for no Secret as for one with none of our keys. */
  isAbsent(): boolean {
    return this.#name !== undefined && this.version() === '';
  }

  /** Changes whenever the kubelet has changed a key. The names that begin with a dot are the kubelet's own. */
  version(): string {
    const keys = existsSync(this.#dir) ? readdirSync(this.#dir).filter((name) => !name.startsWith('.')) : [];
    const stats = keys.flatMap((key) => statSync(join(this.#dir, key), { throwIfNoEntry: false }) ?? []);
    return stats.map(({ ino, mtimeMs, size }) => `${ino}:${mtimeMs}:${size}`).join();
  }

  /** Makes a failure that a change of the Secret can mend into `CredentialMissing`, which the worker waits out. */
  explain(outcome: Outcome): Outcome {
    const waiting = (more: string): Outcome => ({
      ...outcome,
      reason: 'CredentialMissing',
      message: outcome.message + more,
    });
    if (outcome.reason === 'CredentialExpired') {
      this.haveWorked = true;
      return waiting(`; update Secret "${this.#name}", and the restore goes on from what it has staged`);
    }
    const key = outcome.details?.absentKey;
    return key && !this.get(key) ? waiting(`: ${this.#whyAbsent(key)}`) : outcome;
  }

  #originOf(key: string): string {
    return `"${key}" of Secret "${this.#name}"`;
  }

  #whyAbsent(key: string): string {
    if (this.#name === undefined) return `the BackupSource needs a \`secretRef\` to a Secret with key "${key}"`;
    return `Secret "${this.#name}" ${this.isAbsent() ? 'does not exist, or has' : 'has'} no key "${key}"`;
  }
}
