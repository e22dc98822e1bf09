/**
 * Holds `refloat serve` to its three targets, over a folder and over versitygw. Needs Linux and `npm run build`.
 *
 *     node bench/service.ts [--files 1000000] [--restores 50] [--storage folder|s3]… [--json]
 *
 * Memory is the server's peak resident size, and signing is counted per second of the server's CPU time, so neither
 * depends much on what else the machine is doing. Exits with 1 if a target is missed.
 */
import { hash } from 'node:crypto';
import { linkSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { AwsV4Signer } from 'aws4fetch';
import { chunkKey, chunksFolder } from '../src/server/layout.ts';
import { BLOB_OVERHEAD_BYTES } from '../src/protocol/blob.ts';
import { ROUTES } from '../src/protocol/wire.ts';
import { HttpClient, type HttpRequest } from '../src/storage/http.ts';
import { scanJson } from '../src/storage/json-stream.ts';
import { runCli } from '../test/support/cli.ts';
import { seededBytes } from '../test/support/random-bytes.ts';
import { startS3 } from '../test/support/s3.ts';
import { ServiceClient, TEST_KEY } from '../test/support/service-client.ts';
import { SERVICE_TOKEN, spawnService } from '../test/support/service.ts';

const { values: flags } = parseArgs({
  options: {
    files: { type: 'string', default: '1000000' },
    restores: { type: 'string', default: '50' },
    storage: { type: 'string', multiple: true, default: ['folder', 's3'] },
    json: { type: 'boolean' },
  },
});
const FILES = Number(flags.files);
const RESTORES = Number(flags.restores);
const TARGETS = { peakMib: 256, urlsPerCpuSecond: 10_000 };
const FILE_BYTES = 1000;
/** The restore client's own batch. */
const BATCH = 100;
const BIG = { device_id: 'bench', backup_set: 'big' };

const say = (text: string) => process.stderr.write(`${text}\n`);
const hexOf = (i: number) => hash('sha256', String(i));

/** Every file has a chunk of its own, and all the extras that `refloat backup` sends. */
async function* initBody() {
  let text = `${JSON.stringify({ ...BIG, plain_sizes: true }).slice(0, -1)},"files":[`;
  const extras = { modified: '2026-03-01T22:10:05.123Z', mode: 0o644, uid: 999, gid: 999, owner: 'app', group: 'app' };
  for (let i = 0; i < FILES; i++) {
    const path = `/srv/data/${i % 2 ? 'odd' : 'even'}/${Math.floor(i / 1000)}/document-${i}.dat`;
    const chunks = [{ hash: `sha256:${hexOf(i)}`, size: FILE_BYTES }];
    text +=
      (i ? ',' : '') + JSON.stringify({ path, size: FILE_BYTES, ...extras, change_id: `${i}.dnqg6o0tywd7`, chunks });
    if (text.length < 65_536) continue;
    yield text;
    text = '';
  }
  yield `${text}]}`;
}

/** Stands in for a million uploads with links to a few files. The server looks only at names and lengths. */
function plantChunks(dir: string) {
  const folder = chunksFolder(BIG.device_id, undefined);
  const made = new Set<string>();
  let original = '';
  for (let i = 0; i < FILES; i++) {
    const path = join(dir, chunkKey(folder, hexOf(i)));
    if (!made.has(dirname(path))) mkdirSync(dirname(path), { recursive: true });
    made.add(dirname(path));
    // ext4 allows 65,000 links to a file.
    if (i % 50_000 === 0) writeFileSync((original = path), Buffer.alloc(FILE_BYTES + BLOB_OVERHEAD_BYTES));
    else linkSync(original, path);
  }
}

/** Checks the length of a list in an answer without holding it, and gives the other fields. */
async function streamed(
  client: ServiceClient,
  route: string,
  body: HttpRequest['body'],
  list: string,
  expected: number,
) {
  const answer = await client.http.request(client.url + route, {
    method: 'POST',
    headers: { authorization: `Bearer ${client.token}` },
    body,
  });
  if (answer.status !== 200) throw new Error(`${route}: ${await answer.text()}`);
  let items = 0;
  const fail = (_: string, detail: string) => new Error(`the answer of ${route} ${detail}`);
  const rest = await scanJson(answer.body, { arrays: { [list]: () => items++ }, maxItemBytes: 1 << 20, fail });
  if (items !== expected) throw new Error(`${route} gave ${items} ${list}, not ${expected}`);
  return rest;
}

async function signingRate(client: ServiceClient, restore_session_id: unknown) {
  const total = Math.min(FILES, 100_000);
  const before = await client.metric('cpu_seconds_total');
  for (let first = 0; first < total; first += BATCH) {
    const chunk_hashes = Array.from({ length: Math.min(BATCH, total - first) }, (_, i) => `sha256:${hexOf(first + i)}`);
    await client.ok(ROUTES.restorePresign, { restore_session_id, chunk_hashes });
  }
  return Math.round(total / ((await client.metric('cpu_seconds_total')) - before));
}

/** The library alone, with its key cached and no HTTP around it. */
async function aws4fetchRate() {
  const options = {
    accessKeyId: 'a',
    secretAccessKey: 'b',
    service: 's3',
    region: 'r',
    signQuery: true,
    cache: new Map(),
  };
  const total = Math.min(FILES, 10_000);
  const before = process.cpuUsage();
  for (let first = 0; first < total; first += BATCH) {
    const urls = Array.from({ length: BATCH }, (_, i) => `https://s3.example/bucket/chunks/${first + i}`);
    await Promise.all(urls.map((url) => new AwsV4Signer({ ...options, url }).sign()));
  }
  const { user, system } = process.cpuUsage(before);
  return Math.round(total / ((user + system) / 1e6));
}

/** Real `refloat restore` processes, all at once. Gives how many failed or wrote other bytes. */
async function failedRestores(home: string, url: string) {
  const source = join(home, 'source');
  const sizes = Array.from({ length: 200 }, (_, i) => (i === 0 ? 8 << 20 : 16 << 10));
  mkdirSync(source);
  for (const [i, size] of sizes.entries()) writeFileSync(join(source, String(i)), seededBytes(i, size));
  writeFileSync(join(home, 'key'), TEST_KEY.toString('hex'));
  const where = [
    '--backup-set',
    'small',
    '--device-id',
    'bench',
    '--endpoint',
    url,
    '--token-file',
    'token',
    '--key-file',
    'key',
  ];
  const backup = await runCli(['backup', source, ...where], { cwd: home });
  if (backup.code !== 0) throw new Error(backup.stderr);
  const outcomes = Array.from({ length: RESTORES }, async (_, n) => {
    const target = join(home, `target-${n}`);
    mkdirSync(target);
    const { code, stderr } = await runCli(['restore', '--target', target, '--threads', '1', ...where], { cwd: home });
    if (code !== 0) say(stderr);
    return (
      code === 0 && sizes.every((size, i) => readFileSync(join(target, source, String(i))).equals(seededBytes(i, size)))
    );
  });
  return (await Promise.all(outcomes)).filter((ok) => !ok).length;
}

async function measure(storage: string) {
  say(`${storage}:`);
  await using cleanUp = new AsyncDisposableStack();
  const home = cleanUp.adopt(mkdtempSync(join(tmpdir(), 'refloat-bench-')), (dir) => rmSync(dir, { recursive: true }));
  const s3 = storage === 's3' ? cleanUp.adopt(await startS3(), (server) => server.stop()) : undefined;
  const { dir, url } = s3?.bucket() ?? { dir: join(home, 'storage'), url: join(home, 'storage') };
  writeFileSync(join(home, 'token'), SERVICE_TOKEN);
  const server = await spawnService(['--storage', url, '--token-file', join(home, 'token')], { env: s3?.env });
  cleanUp.defer(() => server.stop().then(() => {}));
  const http = cleanUp.adopt(new HttpClient({ env: {}, silenceTimeoutMs: 3_600_000 }), (own) => own.close());
  const client = new ServiceClient(server.url, SERVICE_TOKEN, http);
  const peakMib = () =>
    Math.ceil(Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'))![1]) / 1024);
  const init = (needed: number) => streamed(client, ROUTES.backupInit, initBody(), 'chunks_needed', needed);
  const manifest = (path: string, files: number) =>
    streamed(client, ROUTES.restoreManifest, JSON.stringify({ ...BIG, path }), 'files', files);

  const steps: Record<string, { seconds: number; peakMib: number }> = {};
  async function timed<T>(what: string, work: () => Promise<T>) {
    say(`  ${what}`);
    const start = performance.now();
    const result = await work();
    steps[what] = { seconds: Math.round(performance.now() - start) / 1000, peakMib: peakMib() };
    return result;
  }

  const idleMib = peakMib();
  const { session_id } = await timed('first init', () => init(FILES));
  say('  planting chunks');
  plantChunks(dir);
  await timed('complete', () => client.ok(ROUTES.backupComplete, { session_id }));
  await timed('second init', () => init(0));
  // By now the cache of indexes is full.
  await timed('third init', () => init(0));
  const { restore_session_id } = await timed('manifest', () => manifest('/', FILES));
  await timed('filtered manifest', () => manifest('/srv/data/odd', Math.floor(FILES / 2)));
  const urlsPerCpuSecond = await timed('signing', () => signingRate(client, restore_session_id));
  const failed = RESTORES > 0 ? await timed('restores', () => failedRestores(home, server.url)) : 0;
  const errorsLogged = server.output.stdout.split('"level":"error"').length - 1;
  return { storage, idleMib, peakMib: peakMib(), urlsPerCpuSecond, failedRestores: failed, errorsLogged, steps };
}

const results = [];
for (const storage of flags.storage) results.push(await measure(storage));
const aws4fetchUrlsPerCpuSecond = await aws4fetchRate();
const ok = results.every(
  (result) =>
    result.peakMib <= TARGETS.peakMib &&
    result.urlsPerCpuSecond >= TARGETS.urlsPerCpuSecond &&
    result.failedRestores + result.errorsLogged === 0,
);
const report = { ok, files: FILES, restores: RESTORES, targets: TARGETS, results, aws4fetchUrlsPerCpuSecond };
if (flags.json) console.log(JSON.stringify(report));
else console.dir(report, { depth: null });
process.exitCode = ok ? 0 : 1;
