/**
 * A BackupEngine API and its storage on two loopback ports, with the vendor's documented fields and nothing more.
 * It shares no protocol code with `src`. It is strict where the vendor is silent: all five fields of a manifest request are
 * required, and `path` is matched as text against the stored paths.
 */
import { createCipheriv, hash, randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type IncomingHttpHeaders, type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileSecret } from '../../src/storage/secret.ts';
import { listenOnFreePort } from './http-server.ts';

export const VENDOR_KEY = hash('sha256', 'the key of the vendor server', 'buffer');
export const VENDOR_TOKEN = 'vendor-access-token-0123456789';
export const VENDOR_DEVICE = 'dev_test';
export const VENDOR_SET = 'data';
export const VENDOR_TIME = '2026-03-02T04:00:00Z';
export const VENDOR_MODIFIED = '2026-03-01T22:10:05Z';

type Content = string | Uint8Array;
/** From a path in the backup to its content. A list gives the chunks; anything else is cut every `chunkBytes`. */
export type VendorTree = Record<string, Content | Content[] | { content: Content | Content[]; modified: string }>;

export interface VendorBackup {
  files: VendorTree;
  set?: string;
  time?: string;
  key?: Buffer;
  /** Applied to each chunk before it is encrypted. */
  compress?: (plain: Buffer) => Buffer;
}

/** `files` and its neighbours describe a first backup; `addBackup` adds more. */
export interface VendorOptions extends Partial<VendorBackup> {
  chunkBytes?: number;
  /** What `size` in a presign answer is of. */
  sizeHint?: 'plain' | 'blob' | 'absent';
  /** From `makeCertificate`. */
  tls?: { certFile: string; keyFile: string };
  listenHost?: string;
  publicHost?: string;
}

export type VendorRoute = 'manifest' | 'presign' | 'chunk' | 'other';

export interface VendorRequest {
  route: VendorRoute;
  url: string;
  headers: IncomingHttpHeaders;
  /** The JSON of an API request. */
  body?: any;
  /** The chunk that storage was asked for. */
  hash?: string;
}

export interface VendorAnswer {
  status: number;
  headers?: Record<string, string | number>;
  /** An object is sent as JSON. */
  body?: any;
}

/**
 * Gets the answer that would be sent. It may change that answer or return another, take its time, or deal with
 * `response` itself and return `'handled'`.
 */
export type VendorFault = (
  answer: VendorAnswer,
  request: VendorRequest,
  response: ServerResponse,
) => VendorAnswer | 'handled' | void | Promise<VendorAnswer | 'handled' | void>;

export function chunkName(plain: Content) {
  return `sha256:${hash('sha256', plain)}`;
}

export function seal(payload: Buffer, key = VENDOR_KEY) {
  const iv = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', key, iv);
  return Buffer.concat([iv, cipher.update(payload), cipher.final(), cipher.getAuthTag()]);
}

/** An error as S3 sends it: chunked, and repeating the request's signature. */
export function s3Error(status: number, code: string, headers = {}, message = 'It did not work') {
  return (_?: VendorAnswer, request?: VendorRequest): VendorAnswer => ({
    status,
    headers: { 'content-type': 'application/xml', 'transfer-encoding': 'chunked', ...headers },
    body: `<?xml version="1.0"?>\n<Error><Code>${code}</Code><Message>${message}</Message><Resource>${request?.url}</Resource></Error>`,
  });
}

function bytesOf({ body = '' }: VendorAnswer) {
  return Buffer.isBuffer(body) ? body : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
}

function sendPart(then: (response: ServerResponse) => void): VendorFault {
  return (answer, _, response) => {
    const bytes = bytesOf(answer);
    response.writeHead(answer.status, { 'content-length': bytes.length });
    response.write(bytes.subarray(0, bytes.length >> 1), () => then(response));
    return 'handled';
  };
}

export const FAULTS = {
  reset: (_, __, response) => (response.socket?.destroy(), 'handled'),
  /** Never answers. */
  stall: () => 'handled',
  stallHalfway: sendPart(() => {}),
  breakHalfway: sendPart((response) => response.socket?.end()),
  /** Half of the body, with a length that agrees. */
  short: (answer) => ({ ...answer, body: bytesOf(answer).subarray(0, bytesOf(answer).length >> 1) }),
  flipByte: (answer) => {
    const body = Buffer.from(bytesOf(answer));
    body[body.length >> 1] ^= 0x40;
    return { ...answer, body };
  },
  gatewayPage: () => ({
    status: 502,
    headers: { 'content-type': 'text/html' },
    body: '<html><head><title>502 Bad Gateway</title></head><body></body></html>',
  }),
} satisfies Record<string, VendorFault>;

/** The caller calls `stop`. */
export async function startVendorServer(options: VendorOptions = {}) {
  const {
    chunkBytes = 16 * 1024,
    sizeHint = 'plain',
    tls,
    listenHost = '127.0.0.1',
    publicHost = listenHost,
  } = options;
  const points: { set: string; time: string; files: any[] }[] = [];
  const plainSizes = new Map<string, number>();
  const sessions = new Map<string, Set<string>>();
  const faults: { route: VendorRoute; fault: VendorFault; times: number; chunk?: string }[] = [];
  const blobs = new Map<string, Buffer>();
  const requests: VendorRequest[] = [];
  const settings = { token: VENDOR_TOKEN, presignLimit: Infinity, presignLimitStatus: 400, urlLifetimeSeconds: 900 };
  let signature = randomBytes(16).toString('hex');

  function addBackup({ files, set = VENDOR_SET, time = VENDOR_TIME, key, compress }: VendorBackup) {
    const records = Object.entries(files).map(([path, file]) => {
      const { content, modified } = Object.hasOwn(Object(file), 'modified')
        ? (file as any)
        : { content: file, modified: VENDOR_MODIFIED };
      const parts: Buffer[] = Array.isArray(content) ? content.map((part) => Buffer.from(part)) : cut(content);
      const chunks = parts.map((plain) => {
        const name = chunkName(plain);
        if (!blobs.has(name)) blobs.set(name, seal(compress?.(plain) ?? plain, key));
        plainSizes.set(name, plain.length);
        return name;
      });
      return { path, size: parts.reduce((sum, part) => sum + part.length, 0), modified, chunks };
    });
    points.push({ set, time, files: records });
    points.sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
  }

  function cut(content: Content) {
    const bytes = Buffer.from(content);
    const length = Math.ceil(bytes.length / chunkBytes);
    return Array.from({ length }, (_, index) => bytes.subarray(index * chunkBytes, (index + 1) * chunkBytes));
  }

  const failure = (status: number, code: string, message: string) => ({ status, body: { error: { code, message } } });

  function manifest({ device_id, backup_set, point_in_time, path, recursive }: any): VendorAnswer {
    if ([device_id, backup_set, point_in_time, path, recursive].includes(undefined)) {
      return failure(400, 'BAD_REQUEST', 'a field is missing');
    }
    if (device_id !== VENDOR_DEVICE) return failure(403, 'FORBIDDEN', 'not your device');
    const point = points.findLast(
      ({ set, time }) => set === backup_set && Date.parse(time) <= Date.parse(point_in_time),
    );
    if (!point) return failure(404, 'BACKUP_SET_NOT_FOUND', 'nothing was saved by then');
    const files = structuredClone(point.files.filter((file) => file.path.startsWith(path)));
    const chunks = files.flatMap((file) => file.chunks);
    const restore_session_id = `rst_${randomBytes(8).toString('hex')}`;
    sessions.set(restore_session_id, new Set(chunks));
    const totals = {
      total_files: files.length,
      total_chunks: chunks.length,
      unique_chunks: new Set(chunks).size,
      total_bytes: files.reduce((sum, file) => sum + file.size, 0),
    };
    return { status: 200, body: { restore_session_id, point_in_time: point.time, files, ...totals } };
  }

  function presign({ restore_session_id, chunk_hashes }: any): VendorAnswer {
    const allowed = sessions.get(restore_session_id);
    if (!allowed) return failure(410, 'SESSION_EXPIRED', 'the session has ended');
    if (chunk_hashes.length > settings.presignLimit)
      return failure(settings.presignLimitStatus, 'TOO_MANY', 'too many');
    const expires_in = settings.urlLifetimeSeconds;
    const query = `X-Amz-Expires=${Date.now() + expires_in * 1000}&X-Amz-Signature=${signature}`;
    const downloads = chunk_hashes
      .map((name) => name.toLowerCase())
      .filter((name) => allowed.has(name))
      .map((name) => {
        const size = { plain: plainSizes.get(name), blob: blobs.get(name)?.length, absent: undefined }[sizeHint];
        return { hash: name, size, expires_in, url: `${storageUrl}/chunks/${encodeURIComponent(name)}?${query}` };
      });
    return { status: 200, body: { downloads } };
  }

  async function answerApi(request: IncomingMessage, url: string): Promise<[VendorRequest, VendorAnswer]> {
    const route = (/^\/functions\/v1\/restore\/(manifest|presign)$/.exec(url)?.[1] ?? 'other') as VendorRoute;
    const entry = { route, url, headers: request.headers, body: JSON.parse((await text(request)) || '{}') };
    if (request.headers.authorization !== `Bearer ${settings.token}`) {
      return [entry, { status: 401, body: { msg: 'Invalid JWT' } }];
    }
    if (route !== 'other') return [entry, route === 'manifest' ? manifest(entry.body) : presign(entry.body)];
    return [entry, { status: 404, body: { code: 'NOT_FOUND', message: 'Requested function was not found' } }];
  }

  async function answerStorage({ headers }: IncomingMessage, url: string): Promise<[VendorRequest, VendorAnswer]> {
    const [, hex, expiry, signed] =
      /^\/chunks\/sha256%3A(\w+)\?X-Amz-Expires=([\d.]+)&X-Amz-Signature=(\w+)$/.exec(url) ?? [];
    const entry = { route: 'chunk' as const, url, headers, hash: `sha256:${hex}` };
    const refuse = (status, code, message) => s3Error(status, code, {}, message)(undefined, entry);
    if (headers.authorization) return [entry, refuse(400, 'InvalidArgument', 'Only one auth mechanism allowed')];
    if (!hex) return [entry, refuse(403, 'SignatureDoesNotMatch', 'The URL was changed')];
    if (signed !== signature || Number(expiry) < Date.now()) {
      return [entry, refuse(403, 'AccessDenied', 'Request has expired')];
    }
    const body = blobs.get(entry.hash);
    return [entry, body ? { status: 200, body } : refuse(404, 'NoSuchKey', 'The specified key does not exist.')];
  }

  async function serve(answerer: typeof answerApi, request: IncomingMessage, response: ServerResponse) {
    // A request in a proxy's form is served too, so that a test can name this server as its own proxy.
    let [entry, answer] = await answerer(request, (request.url ?? '').replace(/^http:\/\/[^/]+/, ''));
    requests.push(entry);
    for (const rule of faults) {
      if (rule.route !== entry.route || (rule.chunk && rule.chunk !== entry.hash) || rule.times-- <= 0) continue;
      const changed = await rule.fault(answer, entry, response);
      if (changed === 'handled') return;
      answer = changed ?? answer;
    }
    const bytes = bytesOf(answer);
    const framing = answer.headers?.['transfer-encoding'] ? {} : { 'content-length': bytes.length };
    response.writeHead(answer.status, { ...framing, ...answer.headers }).end(bytes);
  }

  async function listen(answerer: typeof answerApi) {
    const server = tls
      ? createTlsServer({ cert: readFileSync(tls.certFile), key: readFileSync(tls.keyFile) })
      : createServer();
    server.on(
      'request',
      (request, response) => void serve(answerer, request, response).catch(() => response.destroy()),
    );
    const port = await listenOnFreePort(server, listenHost);
    return { server, url: `${tls ? 'https' : 'http'}://${publicHost}:${port}` };
  }

  const api = await listen(answerApi);
  const storage = await listen(answerStorage);
  const storageUrl = storage.url;
  const home = mkdtempSync(join(tmpdir(), 'refloat-vendor-'));
  const [tokenFile, keyFile] = [join(home, 'token'), join(home, 'key')];
  writeFileSync(tokenFile, `${VENDOR_TOKEN}\n`);
  writeFileSync(keyFile, `${VENDOR_KEY.toString('hex')}\n`);
  if (options.files) addBackup(options as VendorBackup);

  return {
    url: api.url,
    storageUrl,
    tokenFile,
    keyFile,
    /** For `openBackupEngine`. */
    source: { endpoint: api.url, deviceId: VENDOR_DEVICE, token: fileSecret(tokenFile), key: fileSecret(keyFile) },
    /** For the command line, less `--backup-set`. */
    args: ['--endpoint', api.url, '--device-id', VENDOR_DEVICE, '--token-file', tokenFile, '--key-file', keyFile],
    /** These may be changed at any time. */
    settings,
    blobs,
    requests,
    addBackup,
    requestsTo: (route: VendorRoute) => requests.filter((request) => request.route === route),
    /** Applies a fault to the next `times` requests of a route, or to those for one chunk. */
    inject(
      route: VendorRoute,
      fault: VendorFault,
      { times = Infinity, chunk }: { times?: number; chunk?: string } = {},
    ) {
      faults.push({ route, fault, times, chunk });
    },
    clearFaults: () => void faults.splice(0),
    expireSessions: () => sessions.clear(),
    /** Ends every URL signed so far, as when the signer's credentials expire. */
    expireUrls: () => void (signature = randomBytes(16).toString('hex')),
    async stop() {
      for (const { server } of [api, storage]) server.close().closeAllConnections();
      rmSync(home, { recursive: true, force: true });
    },
  };
}
