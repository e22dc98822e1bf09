/** Listens for connections, reloads the TLS certificate, and shuts down gracefully. */
import { once } from 'node:events';
import { type RequestListener, type ServerResponse, createServer } from 'node:http';
import { Server as HttpsServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import type { Logger } from 'pino';
import { RefloatError, codeOf, messageOf } from '../api/errors.ts';
import { quote } from '../api/text.ts';
import { readTextFile } from '../storage/text-file.ts';
import { fileVersion } from './tokens.ts';

export interface TlsFiles {
  certFile: string;
  keyFile: string;
}

export interface Listener {
  url: string;
  /** Reloads a changed certificate. If the new one cannot be used, the error is logged and the old one stays. */
  reload(): void;
  /** Takes no new requests, and cuts off those that have not ended after `graceMs`. */
  close(graceMs: number): Promise<void>;
}

/** Common load balancers drop an idle connection after 60 s. This is longer, so that they close it first. */
const KEEP_ALIVE_MS = 75_000;

export async function listen(
  { host, port, tls }: { host?: string; port: number; tls?: TlsFiles },
  handler: RequestListener,
  log: Logger,
): Promise<Listener> {
  const versionNow = (): string => (tls ? `${fileVersion(tls.certFile)} ${fileVersion(tls.keyFile)}` : '');
  let version = versionNow();
  // A large manifest may take any time to arrive, so there is no request timeout. The handler has an idle timeout.
  const options = { requestTimeout: 0, headersTimeout: 30_000, keepAliveTimeout: KEEP_ALIVE_MS };
  const server = tls ? new HttpsServer({ ...options, ...readTls(tls) }) : createServer(options);
  const sockets = new Set<Socket>();
  const openResponses = new Set<ServerResponse>();
  let closing = false;
  const closeIfDone = (): void => {
    if (closing && openResponses.size === 0) for (const socket of sockets) socket.destroy();
  };
  server.on('connection', (socket: Socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  server.on('request', (request, response) => {
    if (closing) response.setHeader('connection', 'close');
    openResponses.add(response);
    response.once('close', () => {
      openResponses.delete(response);
      closeIfDone();
    });
    handler(request, response);
  });
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const why = codeOf(error) === 'EADDRINUSE' ? 'the address is in use' : messageOf(error);
    throw new RefloatError('InvalidRequest', `cannot listen on ${quote(`${host ?? ''}:${port}`)}: ${why}`);
  }
  server.on('error', (error) => log.error({ err: error }, 'cannot accept a connection'));

  const bound = server.address() as AddressInfo;
  return {
    url: `${tls ? 'https' : 'http'}://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`,
    reload() {
      if (!tls || !(server instanceof HttpsServer) || version === versionNow()) return;
      version = versionNow();
      try {
        server.setSecureContext(readTls(tls));
        log.info('reloaded the certificate');
      } catch (error) {
        log.error({ err: error }, 'keeping the old certificate');
      }
    },
    async close(graceMs) {
      closing = true;
      const closed = new Promise((resolve) => server.close(resolve));
      const deadline = setTimeout(() => server.closeAllConnections(), graceMs);
      closeIfDone();
      await closed;
      clearTimeout(deadline);
    },
  };
}

function readTls({ certFile, keyFile }: TlsFiles): { cert: string; key: string } {
  const pair = { cert: readTextFile(certFile, 'TLS certificate'), key: readTextFile(keyFile, 'TLS key') };
  try {
    if (pair.cert === '' || pair.key === '') throw new Error('a file is empty');
    createSecureContext(pair);
    return pair;
  } catch (error) {
    const files = `${quote(certFile)} and ${quote(keyFile)}`;
    throw new RefloatError('CredentialInvalid', `${files} are not a PEM certificate and its key: ${messageOf(error)}`);
  }
}
