/** Answers a folder's signed URLs the way S3 answers its own, so that one client serves for both. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { RefloatError, codeOf } from '../api/errors.ts';
import { BLOB_OVERHEAD_BYTES } from '../protocol/blob.ts';
import type { FolderStore } from '../storage/folder-store.ts';
import type { ByteRange } from '../storage/object-store.ts';
import { readBody, send } from './http-body.ts';
import type { Limits } from './limits.ts';
import type { FolderUrlSigner } from './signed-urls.ts';

export async function serveObject(
  request: IncomingMessage,
  response: ServerResponse,
  { store, signer, limits }: { store: FolderStore; signer: FolderUrlSigner; limits: Limits },
): Promise<void> {
  const granted = signer.verify(request.method ?? '', request.url ?? '');
  if (granted === 'altered') return refuse(response, 403, 'SignatureDoesNotMatch', 'The URL or its method was altered');
  if (granted === 'expired') return refuse(response, 403, 'AccessDenied', 'Request has expired');
  if (request.method === 'GET') return download(request, response, store, granted.key);

  // Node ends the body with an error unless it has this length, so a cut-off upload is never linked into place.
  const sizeBytes = Number(request.headers['content-length']);
  if (Number.isNaN(sizeBytes)) return refuse(response, 411, 'MissingContentLength', 'An upload must state its length');
  if (sizeBytes > limits.chunkBytes + BLOB_OVERHEAD_BYTES) {
    return refuse(response, 413, 'EntityTooLarge', `A chunk may hold at most ${limits.chunkBytes} bytes`);
  }
  if (sizeBytes !== (granted.sizeBytes ?? sizeBytes)) {
    return refuse(response, 403, 'SignatureDoesNotMatch', `The URL was signed for ${granted.sizeBytes} bytes`);
  }
  if (sizeBytes < BLOB_OVERHEAD_BYTES) return refuse(response, 400, 'EntityTooSmall', 'That is too short for a blob');
  if (await store.receive(granted.key, readBody(request, sizeBytes))) response.end();
  else refuse(response, 412, 'PreconditionFailed', 'The chunk is stored already');
}

async function download(
  request: IncomingMessage,
  response: ServerResponse,
  store: FolderStore,
  key: string,
): Promise<void> {
  const [sizeBytes] = await store.sizesOf('', [key]);
  if (sizeBytes === undefined) return refuse(response, 404, 'NoSuchKey', 'The chunk is not stored');
  const range = parseRange(request.headers.range, sizeBytes);
  if (range && range.start >= range.end) return refuse(response, 416, 'InvalidRange', 'The range is beyond the chunk');
  const { start, end } = range ?? { start: 0, end: sizeBytes };
  const headers = {
    'content-type': 'application/octet-stream',
    'content-length': end - start,
    ...(range && { 'content-range': `bytes ${start}-${end - 1}/${sizeBytes}` }),
  };
  await send(response, range ? 206 : 200, headers, store.read(key, { start, end }));
}

/** Parses a single byte range. HTTP lets a server ignore any other form of the header. */
function parseRange(header: string | undefined, sizeBytes: number): ByteRange | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? '') ?? [];
  if (first) return { start: Number(first), end: last ? Math.min(sizeBytes, Number(last) + 1) : sizeBytes };
  return last ? { start: Math.max(0, sizeBytes - Number(last)), end: sizeBytes } : undefined;
}

/** Answers a request that failed because of the folder itself. */
export function sendStorageFailure(response: ServerResponse, error: unknown): void {
  const cause = error instanceof RefloatError ? codeOf(error.cause) : undefined;
  if (cause === 'ENOSPC' || cause === 'EDQUOT')
    refuse(response, 507, 'InsufficientStorage', "The service's folder is full");
  else refuse(response, 500, 'InternalError', "The service's folder failed; its log says why");
}

function refuse(response: ServerResponse, status: number, code: string, message: string): void {
  response.writeHead(status, { 'content-type': 'application/xml' });
  response.end(
    `<?xml version="1.0" encoding="UTF-8"?>\n<Error><Code>${code}</Code><Message>${message}</Message></Error>`,
  );
}
