/** The flags that say where a BackupEngine service is, for the commands that write to one or sign in to it. */
import type { Command } from 'commander';
import type { ClientOptions } from '../protocol/api-client.ts';
import { fileSecret } from '../storage/secret.ts';
import { readCaFile } from './ca-file.ts';

export interface ServiceFlags {
  endpoint: string;
  apiKeyFile?: string;
  caFile?: string;
}

export function addServiceFlags(command: Command): Command {
  return command
    .requiredOption('--endpoint <url>', 'base URL of the service')
    .option('--api-key-file <file>', 'file with the value of the "apikey" header, if the service wants one')
    .option('--ca-file <file>', "PEM certificates to trust beside the system's");
}

export function serviceOptionsOf({ endpoint, apiKeyFile, caFile }: ServiceFlags): ClientOptions {
  const caBundle = readCaFile(caFile);
  return { endpoint, apiKey: apiKeyFile === undefined ? undefined : fileSecret(apiKeyFile), caBundle };
}
