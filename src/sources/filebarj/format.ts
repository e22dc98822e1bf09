import { RefloatError } from '../../api/errors.ts';
import type { SettingsOf } from '../../api/kinds/source-formats.ts';
import { quote } from '../../api/text.ts';
import type { SourceFormat } from '../format.ts';
import { S3_FLAGS, type S3Flags, locateStorage, storageOf } from '../storage-settings.ts';

type Flags = S3Flags & { backupSource?: string; keyAlias?: string };

export const fileBarj: SourceFormat<SettingsOf<'fileBarj'>, Flags> = {
  title: 'File BaRJ',
  heading: 'From File BaRJ archives (S3 credentials come from the AWS_* variables):',
  flags: [
    { usage: '--backup-source <location>', help: 'a folder, or s3://BUCKET/PREFIX' },
    { usage: '--key-store <file>', help: 'the PKCS#12 store of an encrypted backup', secretKey: 'keyStore' },
    {
      usage: '--key-store-password-file <file>',
      help: "holds the store's password (default: ask on the terminal)",
      secretKey: 'keyStorePassword',
      prompt: { what: "key store's password", givenKey: 'keyStore' },
    },
    { usage: '--key-alias <alias>', help: 'the key in the store (default: default)' },
    ...S3_FLAGS,
  ],

  async fromFlags(flags, { s3, volume, keyAlias } = {}) {
    const place = flags.backupSource ?? (s3 && `s3://${s3.bucket}/${s3.prefix}`);
    if (place !== undefined) {
      const { settings, identity } = locateStorage(place, flags, s3);
      return { settings: { ...settings, keyAlias: flags.keyAlias ?? keyAlias }, identity };
    }
    if (!volume) return undefined;
    const claim = `claim ${quote(volume.claimName)}${volume.path ? `, in ${quote(volume.path)}` : ''}`;
    const message = `the archives are on ${claim}; say where that folder is now with --backup-source`;
    throw new RefloatError('InvalidRequest', message);
  },

  // Only the bucket and the archives can tell which keys are needed.
  awaitedKeys: ({ s3 }, secretIsAbsent) => (secretIsAbsent ? [s3 ? 'AWS_ACCESS_KEY_ID' : 'keyStore'] : []),

  async open({ keyAlias, ...settings }, secrets, options) {
    const storage = await storageOf(settings, secrets, options);
    const keys = { keyStore: secrets.get('keyStore'), keyStorePassword: secrets.get('keyStorePassword'), keyAlias };
    const { openFileBarj } = await import('./index.ts');
    return openFileBarj({ ...storage, ...keys, marksDamage: options.marksDamage });
  },
};
