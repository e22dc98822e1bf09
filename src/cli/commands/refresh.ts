import { RefloatError, messageOf } from '../../api/errors.ts';
import { formatDuration } from '../../api/text.ts';
import { KubeClient, loadConnection } from '../../kube/index.ts';
import { BackupEngineClient } from '../../protocol/api-client.ts';
import { newCommand, runCommand } from '../command.ts';
import type { Grant } from '../login/auth.ts';
import { type Destination, type DestinationFlags, addDestinationFlags, destinationOf } from '../login/destination.ts';
import { type TokenStore, keepFresh, refresh } from '../login/refresher.ts';
import { tokenFiles } from '../login/token-files.ts';
import { tokenSecret } from '../login/token-secret.ts';
import { printFailure } from '../report.ts';
import { type ServiceFlags, addServiceFlags, serviceOptionsOf } from '../service-flags.ts';

interface Flags extends ServiceFlags, DestinationFlags {
  watch?: boolean;
}

export function main(args: string[]): Promise<number> {
  const command = addServiceFlags(
    newCommand('refloat refresh', 'Renew the tokens that "refloat login" made, and store the new pair.', [
      [
        'Keep a token valid during a long restore',
        'refloat refresh --endpoint https://api.example --token-file token --watch &',
      ],
      [
        'Renew a Secret once, as its CronJob does',
        'refloat refresh --endpoint https://api.example --secret prod-backups',
      ],
    ]),
  );
  addDestinationFlags(command, 'the Secret that holds the tokens, in place of files');
  command.option('--watch', 'keep running, and renew after each third of the lifetime of the access token');

  return runCommand<Flags>(command, args, async (flags, { signal }) => {
    const api = new BackupEngineClient(serviceOptionsOf(flags));
    const store = await openTokenStore(destinationOf(flags));
    const onRefreshed = ({ lifetimeMs }: Grant): void => {
      process.stderr.write(`Renewed ${store.description}; the access token lasts ${formatDuration(lifetimeMs)}.\n`);
    };
    if (flags.watch) await keepFresh(() => refresh(api, store), { signal, onRefreshed, onFailure: printFailure });
    else onRefreshed(await refresh(api, store));
    return 0;
  });
}

async function openTokenStore(destination: Destination): Promise<TokenStore> {
  if (destination.kind === 'files') return tokenFiles(destination.tokenFile, destination.refreshTokenFile);
  const connection = await loadConnection().catch((error: unknown) => {
    throw new RefloatError('InvalidRequest', messageOf(error));
  });
  return tokenSecret(new KubeClient(connection), destination.name, destination.namespace);
}
