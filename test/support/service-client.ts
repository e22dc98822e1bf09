import { hash } from 'node:crypto';
import { chunkHash, openBlob, sealBlob } from '../../src/protocol/blob.ts';
import { ROUTES } from '../../src/protocol/wire.ts';
import { HttpClient, type HttpRequest } from '../../src/storage/http.ts';
import { readUpTo } from '../../src/storage/read-up-to.ts';

export const TEST_KEY = hash('sha256', 'a key for tests', 'buffer');

/** Paths, each with the contents of its chunks. */
export type Chunked = Record<string, string[]>;

export const hashOf = (text: string) => chunkHash(Buffer.from(text));

export function filesOf(tree: Chunked) {
  return Object.entries(tree).map(([path, pieces]) => ({
    path,
    size: Buffer.byteLength(pieces.join('')),
    modified: '2026-03-01T22:10:05Z',
    chunks: pieces.map((piece) => ({ hash: hashOf(piece), size: Buffer.byteLength(piece) })),
  }));
}

/** Speaks the protocol one request at a time, with no retry, so that a test sees every answer as it is. */
export class ServiceClient {
  readonly url: string;
  readonly token: string | undefined;
  readonly http: HttpClient;

  constructor(url: string, token: string | undefined, http = new HttpClient({ env: {} })) {
    this.url = url;
    this.token = token;
    this.http = http;
  }

  /** The same connections under another token, or to another replica. */
  as(token: string | undefined, url = this.url) {
    return new ServiceClient(url, token, this.http);
  }

  async fetch(url: string, request?: HttpRequest) {
    const { status, headers, body } = await this.http.request(url, request);
    const bytes = await readUpTo(body, Infinity);
    return { status, headers, bytes, text: bytes.toString() };
  }

  /** A plain object is sent as JSON, anything else as it is. */
  async post(route: string, body: any, headers: Record<string, string> = {}) {
    const answer = await this.fetch(this.url + route, {
      method: 'POST',
      headers: { ...(this.token !== undefined && { authorization: `Bearer ${this.token}` }), ...headers },
      body: body.constructor === Object ? JSON.stringify(body) : body,
    });
    const json = JSON.parse(answer.text);
    return { ...answer, json, outcome: `${answer.status} ${json.error?.code ?? 'OK'}` };
  }

  async ok(route: string, body: any) {
    const { status, text, json } = await this.post(route, body);
    if (status !== 200) throw new Error(`${route} answered ${status}: ${text}`);
    return json;
  }

  init(tree: Chunked, fields: object = {}) {
    return this.ok(ROUTES.backupInit, { device_id: 'dev', backup_set: 'set', files: filesOf(tree), ...fields });
  }

  async uploadLink(session_id: string, piece: string) {
    return (await this.ok(ROUTES.backupPresign, { session_id, chunk_hashes: [hashOf(piece)] })).uploads[0];
  }

  /** Gives the status. */
  async upload(session_id: string, piece: string, body = sealBlob(TEST_KEY, Buffer.from(piece))) {
    const { url, headers } = await this.uploadLink(session_id, piece);
    return (await this.fetch(url, { method: 'PUT', headers, body })).status;
  }

  /** Everything but the last call. Gives the session. */
  async prepare(tree: Chunked, fields?: object): Promise<string> {
    const { session_id, chunks_needed } = await this.init(tree, fields);
    const needed = new Set(chunks_needed.map((chunk: any) => chunk.hash));
    for (const piece of Object.values(tree).flat())
      if (needed.delete(hashOf(piece))) await this.upload(session_id, piece);
    return session_id;
  }

  /** Gives the time of the new point. */
  async backUp(tree: Chunked, fields?: object): Promise<string> {
    return (await this.ok(ROUTES.backupComplete, { session_id: await this.prepare(tree, fields) })).point_in_time;
  }

  manifest(fields: object = {}) {
    return this.ok(ROUTES.restoreManifest, { device_id: 'dev', backup_set: 'set', ...fields });
  }

  async downloadLink(restore_session_id: string, chunk: string) {
    return (await this.ok(ROUTES.restorePresign, { restore_session_id, chunk_hashes: [chunk] })).downloads[0];
  }

  /** Each file's content, restored with nothing but the vendor's documented fields and steps. */
  async restore(fields: object = {}, key: Uint8Array = TEST_KEY) {
    const everything = { point_in_time: '9999-01-01T00:00:00Z', path: '/', recursive: true };
    const { restore_session_id, files } = await this.manifest({ ...everything, ...fields });
    const restored: Record<string, Buffer> = {};
    for (const { path, size, chunks } of files) {
      const pieces = [];
      for (const chunk of chunks) {
        const { bytes } = await this.fetch((await this.downloadLink(restore_session_id, chunk)).url);
        const plain = openBlob(key, bytes);
        if (!plain || chunkHash(plain) !== chunk) throw new Error(`${chunk} of ${path} is damaged`);
        pieces.push(plain);
      }
      restored[path] = Buffer.concat(pieces);
      if (restored[path].length !== size) throw new Error(`${path} has the wrong length`);
    }
    return restored;
  }

  async restoreText(fields?: object) {
    return Object.fromEntries(Object.entries(await this.restore(fields)).map(([path, bytes]) => [path, String(bytes)]));
  }

  /** One sample of `/metrics`, such as `signed_urls_total{method="GET"}`. */
  async metric(sample: string) {
    const lines = (await this.fetch(`${this.url}/metrics`)).text.split('\n');
    return Number(
      lines
        .find((line) => line.startsWith(`refloat_server_${sample} `))
        ?.split(' ')
        .at(-1),
    );
  }
}
