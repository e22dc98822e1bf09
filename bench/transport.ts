/**
 * Compares the two chunk transports against nginx: the CPU time that the real chunk reader takes to download, decrypt
 * and verify the same blobs through each. Nothing is written to disk, and loading the modules is not counted.
 *
 *   node bench/transport.ts [--scale 1] [--runs 5]
 *
 * Needs nginx and openssl. The socket transport is worth its code only while it wins every row.
 */
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { chunkHash, sealBlob } from '../src/protocol/blob.ts';
import { ChunkReader } from '../src/sources/backupengine/reader.ts';
import { DEFAULT_RETRY, TransientError, retrying } from '../src/storage/retry.ts';
import { SocketDownloader } from '../src/storage/socket-downloader.ts';
import { makeCertificate } from '../test/support/certificate.ts';

const KEY = Buffer.alloc(32, 1);
const SETS = [
  { name: '1 MiB', sizeBytes: 1024 * 1024, downloads: 1024 },
  { name: '16 KiB', sizeBytes: 16 * 1024, downloads: 16_384 },
];
const DISTINCT_BLOBS = 64;
/** As long as the query of a real signed URL. */
const QUERY = `X-Amz-Signature=${'0'.repeat(280)}`;

/** One measurement, in a process of its own. */
async function measure({ transport, origin, caBundle, ids, sizeBytes, downloads }) {
  const network = { caBundle, env: {} };
  const downloader =
    transport === 'socket'
      ? new SocketDownloader(network)
      : new (await import('../src/storage/undici-downloader.ts')).UndiciDownloader(network);
  const sign = (id) => ({ url: `${origin}/${id}?${QUERY}`, lifetimeMs: 900_000 });
  const context = {
    signal: new AbortController().signal,
    ask: async ({ hashes }) => ({ urls: hashes.map(sign), readers: 1 }),
    throttle: () => undefined,
  };
  const settings = { keys: [KEY], sampleChunks: [], presignBatch: 100, network, retry: DEFAULT_RETRY };
  const reader = new ChunkReader(settings, context, downloader);
  const pieces = Array.from({ length: downloads }, (_, index) => ({ id: ids[index % ids.length], sizeBytes }));
  const before = process.cpuUsage();
  let next = 0;
  let bytes = 0;
  const sink = { write: (plain) => void (bytes += plain.length), reset() {} };
  reader.expect(pieces);
  const lane = async () => {
    while (next < pieces.length) await reader.read(pieces[next++], sink);
  };
  await Promise.all(Array.from({ length: 32 }, lane));
  const { user, system } = process.cpuUsage(before);
  await reader.close();
  if (bytes !== sizeBytes * downloads) throw new Error(`got ${bytes} bytes`);
  console.log(JSON.stringify({ cpuSeconds: (user + system) / 1e6, peakMiB: process.resourceUsage().maxRSS / 1024 }));
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function compare(scale, runs) {
  const dir = mkdtempSync(join(tmpdir(), 'refloat-transport-'));
  chmodSync(dir, 0o755);
  const { caBundle, certFile, keyFile } = makeCertificate(dir);
  const ports = { http: await freePort(), https: await freePort() };
  const temp = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path "${dir}/${kind}";`,
  );
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; pid "${dir}/nginx.pid"; events {}
    http {
      access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000; ${temp.join(' ')}
      server {
        listen 127.0.0.1:${ports.http}; listen 127.0.0.1:${ports.https} ssl; root "${dir}";
        ssl_protocols TLSv1.3; ssl_ecdh_curve X25519; ssl_certificate "${certFile}"; ssl_certificate_key "${keyFile}";
      }
    }`,
  );
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const nginx = spawn('nginx', ['-e', 'stderr', '-c', join(dir, 'nginx.conf')], { stdio: 'inherit', env });
  try {
    await once(nginx, 'spawn');
    await retrying(async () => {
      const socket = connect(ports.http, '127.0.0.1');
      await once(socket, 'connect').catch(() => Promise.reject(new TransientError('nginx does not listen')));
      socket.destroy();
    });
    console.log(`${cpus()[0].model}, Node ${process.version}; medians of ${runs} interleaved runs\n`);
    console.log('| Chunks | Scheme | undici: CPU s, peak MiB | socket: CPU s, peak MiB | CPU ratio |');
    console.log('|---|---|---|---|---|');
    for (const { name, sizeBytes, downloads } of SETS) {
      const ids = Array.from({ length: DISTINCT_BLOBS }, () => {
        const plain = randomBytes(sizeBytes);
        writeFileSync(join(dir, chunkHash(plain)), sealBlob(KEY, plain), { mode: 0o644 });
        return chunkHash(plain);
      });
      for (const [scheme, port] of Object.entries(ports)) {
        const origin = `${scheme}://127.0.0.1:${port}`;
        const job = { origin, caBundle, ids, sizeBytes, downloads: Math.ceil(downloads * scale) };
        const run = (transport) => {
          const args = [import.meta.filename, '--measure', JSON.stringify({ ...job, transport })];
          return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));
        };
        const results = Array.from({ length: runs }, () => ({ undici: run('undici'), socket: run('socket') }));
        const median = (transport, figure) =>
          results.map((result) => result[transport][figure]).sort((a, b) => a - b)[runs >> 1];
        const cell = (transport) =>
          `${median(transport, 'cpuSeconds').toFixed(2)}, ${median(transport, 'peakMiB').toFixed(0)}`;
        const ratio = median('socket', 'cpuSeconds') / median('undici', 'cpuSeconds');
        console.log(`| ${name} | ${scheme} | ${cell('undici')} | ${cell('socket')} | ${ratio.toFixed(2)} |`);
      }
    }
  } finally {
    if (nginx.kill()) await once(nginx, 'exit');
    rmSync(dir, { recursive: true, force: true });
  }
}

const { values } = parseArgs({
  options: {
    scale: { type: 'string', default: '1' },
    runs: { type: 'string', default: '5' },
    measure: { type: 'string' },
  },
});
await (values.measure ? measure(JSON.parse(values.measure)) : compare(Number(values.scale), Number(values.runs)));
