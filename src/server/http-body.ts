/** Reads and writes HTTP bodies, with size limits and backpressure. */
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { formatBytes } from '../api/text.ts';
import { ApiError } from './api-error.ts';
import { LIMITS } from './limits.ts';

export const JSON_HEADERS = { 'content-type': 'application/json', 'cache-control': 'no-store' };
/** A streamed answer is buffered up to this size, so that an early failure can still get its own HTTP status. */
const HOLD_BACK_BYTES = 64 * 1024;

/** Yields the request's body. Stopping early keeps the connection open, so that it can carry the refusal. */
export async function* readBody(request: IncomingMessage, maxBytes: number): AsyncGenerator<Buffer> {
  const tooLarge = (): ApiError => new ApiError('TOO_LARGE', `the body may hold at most ${formatBytes(maxBytes)}`);
  if (Number(request.headers['content-length']) > maxBytes) throw tooLarge();
  let totalBytes = 0;
  for await (const bytes of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    totalBytes += bytes.length;
    if (totalBytes > maxBytes) throw tooLarge();
    yield bytes;
  }
}

export function sendJson(response: ServerResponse, status: number, value: object, headers?: OutgoingHttpHeaders): void {
  const body = Buffer.from(JSON.stringify(value));
  response.writeHead(status, { ...JSON_HEADERS, 'content-length': body.length, ...headers }).end(body);
}

/** Sends a body as it is produced, and stops when the client disconnects. An error from `body` is rethrown. */
export async function send(
  response: ServerResponse,
  status: number,
  headers: OutgoingHttpHeaders,
  body: AsyncIterable<string | Uint8Array>,
  holdBackMs = LIMITS.holdBackMs,
): Promise<void> {
  const held: (string | Uint8Array)[] = [];
  let totalBytes = 0;
  const heldUntilMs = performance.now() + holdBackMs;
  const release = (): void => {
    if (!response.headersSent) response.writeHead(status, headers);
    for (const piece of held.splice(0)) response.write(piece);
  };
  for await (const piece of body) {
    if (response.destroyed) return;
    held.push(piece);
    totalBytes += piece.length;
    if (totalBytes < HOLD_BACK_BYTES && performance.now() < heldUntilMs) continue;
    release();
    if (response.writableNeedDrain) await drained(response);
  }
  release();
  response.end();
}

function drained(response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      response.off('drain', done).off('close', done);
      resolve();
    };
    response.on('drain', done).on('close', done);
  });
}
