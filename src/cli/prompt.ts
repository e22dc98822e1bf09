import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { RefloatError } from '../api/errors.ts';

/**
 * Asks on the terminal without showing what is typed. Standard output stays free for a manifest.
 * @throws RefloatError if there is no terminal, naming `flag` as the other way.
 */
export async function askHidden(what: string, flag: string, signal: AbortSignal): Promise<string> {
  if (!process.stdin.isTTY) {
    throw new RefloatError('InvalidRequest', `there is no terminal to ask for the ${what}; pass ${flag}`);
  }
  const discardedEcho = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: discardedEcho, terminal: true, historySize: 0 });
  process.stderr.write(`Enter the ${what}: `);
  try {
    return await new Promise((resolve, reject) => {
      const stop = (): void => reject(new RefloatError('Interrupted', `no ${what} was entered`));
      terminal.once('line', resolve).once('SIGINT', stop).once('close', stop);
      signal.addEventListener('abort', stop, { once: true });
    });
  } finally {
    terminal.close();
    process.stderr.write('\n');
  }
}
