/** The flags that say where backups are, for `restore`, `points` and `ls`. */
import { type Command, Option } from 'commander';
import { repeated } from '../command.ts';
import { nonEmpty, trueOrFalse } from './flag-values.ts';

export interface SourceFlags {
  filename?: string[];
  name?: string;
  endpoint?: string;
  deviceId?: string;
  tokenFile?: string;
  keyFile?: string;
  apiKeyFile?: string;
  backupSource?: string;
  keyStore?: string;
  keyStorePasswordFile?: string;
  keyAlias?: string;
  s3Endpoint?: string;
  s3Region?: string;
  s3PathStyle?: boolean;
  s3CredentialsDir?: string;
  caFile?: string;
}

const FILE_BARJ_FLAGS: (keyof SourceFlags)[] = [
  'backupSource',
  'keyStore',
  'keyStorePasswordFile',
  'keyAlias',
  's3Endpoint',
  's3Region',
  's3PathStyle',
  's3CredentialsDir',
];

export function addSourceFlags(command: Command): void {
  const backupEngine = (flags: string, description: string): Option =>
    new Option(flags, description).argParser(nonEmpty).conflicts(FILE_BARJ_FLAGS);
  command
    .optionsGroup('From manifests (other flags override them):')
    .option(
      '-f, --filename <path>',
      'a file or folder of manifests, or - for standard input; may be repeated',
      repeated,
    )
    .option('--name <name>', 'which Restore, as NAME or NAMESPACE/NAME, if there are several', nonEmpty)
    .optionsGroup('From a BackupEngine service:')
    .addOption(backupEngine('--endpoint <url>', "the service's base URL"))
    .addOption(backupEngine('--device-id <id>', 'the device that made the backups'))
    .addOption(backupEngine('--token-file <file>', 'holds the access token'))
    .addOption(backupEngine('--key-file <file>', 'holds the encryption key, or several as lines'))
    .addOption(backupEngine('--api-key-file <file>', 'holds the API key, if the service wants one'))
    .optionsGroup('From File BaRJ archives (S3 credentials come from the AWS_* variables):')
    .option('--backup-source <location>', 'a folder, or s3://BUCKET/PREFIX', nonEmpty)
    .option('--key-store <file>', 'the PKCS#12 store of an encrypted backup', nonEmpty)
    .option('--key-store-password-file <file>', "holds the store's password (default: ask on the terminal)", nonEmpty)
    .option('--key-alias <alias>', 'the key in the store (default: default)', nonEmpty)
    .option('--s3-endpoint <url>', 'the S3 service (default: AWS_ENDPOINT_URL, or AWS)', nonEmpty)
    .option('--s3-region <region>', 'the region (default: AWS_REGION, or us-east-1)', nonEmpty)
    .option('--s3-path-style [bool]', 'put the bucket in the path (default: with an endpoint)', trueOrFalse)
    .option('--s3-credentials-dir <folder>', 'files named like those variables; read again when keys run out', nonEmpty)
    .optionsGroup('From either:')
    .option('--ca-file <file>', "PEM certificates to trust besides the system's", nonEmpty);
}
