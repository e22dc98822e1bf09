import { stringify } from 'yaml';
import { RefloatError } from '../../api/errors.ts';
import { BackupEngineClient } from '../../protocol/api-client.ts';
import { readTextFile } from '../../storage/text-file.ts';
import { newCommand, runCommand } from '../command.ts';
import { type Grant, signIn } from '../login/auth.ts';
import { type DestinationFlags, addDestinationFlags, destinationOf } from '../login/destination.ts';
import { tokenFiles } from '../login/token-files.ts';
import { secretData } from '../login/token-secret.ts';
import { askHidden } from '../prompt.ts';
import { type ServiceFlags, addServiceFlags, serviceOptionsOf } from '../service-flags.ts';

interface Flags extends ServiceFlags, DestinationFlags {
  email: string;
  passwordFile?: string;
  codeFile?: string;
  factor?: string;
}

const MANIFEST_NOTE =
  '# Add this to a Secret that exists with "kubectl patch --patch-file": "kubectl apply" may remove its other keys.\n';

export function main(args: string[]): Promise<number> {
  const login = 'refloat login --endpoint https://api.example --email ops@example.com';
  const command = addServiceFlags(
    newCommand('refloat login', 'Sign in to the hosted BackupEngine service with a password and a one-time code.', [
      ['Write the files "token" and "token.refresh"', `${login} --token-file token`],
      [
        'Add the tokens to a Secret',
        `${login} --secret prod-backups |\nkubectl patch secret prod-backups --patch-file /dev/stdin`,
      ],
    ]),
  )
    .requiredOption('--email <address>', "the account's e-mail address")
    .option('--password-file <file>', 'file with the password (default: ask on the terminal)')
    .option('--code-file <file>', 'file with the one-time code (default: ask on the terminal)')
    .option('--factor <name>', 'which authenticator the code is from (default: the first)');
  addDestinationFlags(command, 'print the manifest of a Secret with this name, in place of writing files');

  return runCommand<Flags>(command, args, async (flags, { signal }) => {
    const destination = destinationOf(flags);
    const api = new BackupEngineClient(serviceOptionsOf(flags));
    if (destination.kind === 'secret') {
      const { name, namespace } = destination;
      const data = secretData(await askAndSignIn(api, flags, signal));
      const secret = { apiVersion: 'v1', kind: 'Secret', metadata: { name, namespace }, data };
      process.stdout.write(MANIFEST_NOTE + stringify(secret, { version: '1.1', lineWidth: 0 }));
      return 0;
    }

    const store = tokenFiles(destination.tokenFile, destination.refreshTokenFile);
    await using tokens = await store.lock();
    await tokens.save(await askAndSignIn(api, flags, signal));
    process.stderr.write(`Signed in, and wrote ${store.description}. "refloat refresh" keeps them valid.\n`);
    return 0;
  });
}

async function askAndSignIn(api: BackupEngineClient, flags: Flags, signal: AbortSignal): Promise<Grant> {
  const obtain = async (what: string, flag: string, file: string | undefined): Promise<string> => {
    const text = file === undefined ? await askHidden(what, flag, signal) : readTextFile(file, `${what} file`);
    if (text === '') throw new RefloatError('CredentialMissing', `the ${what} is empty`);
    return text;
  };
  return signIn(api, {
    email: flags.email.trim(),
    password: await obtain('password', '--password-file', flags.passwordFile),
    factor: flags.factor,
    // Authenticator apps show a code in two groups.
    code: async () => (await obtain('one-time code', '--code-file', flags.codeFile)).replaceAll(/\s/g, ''),
    signal,
  });
}
