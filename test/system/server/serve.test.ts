/** The real programs, `refloat serve`, `backup` and `restore`, with versitygw behind a private CA. */
import { once } from 'node:events';
import { globSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { type AddressInfo, type Socket, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { ROUTES } from '../../../src/protocol/wire.ts';
import { HttpClient } from '../../../src/storage/http.ts';
import { makeCertificate } from '../../support/certificate.ts';
import { runCli, startCli } from '../../support/cli.ts';
import { seededBytes } from '../../support/random-bytes.ts';
import { type S3Server, startS3 } from '../../support/s3.ts';
import { scratchDir } from '../../support/scratch.ts';
import { ServiceClient, TEST_KEY, hashOf } from '../../support/service-client.ts';
import { SERVICE_TOKEN, spawnService } from '../../support/service.ts';

let s3: S3Server;
beforeAll(async () => {
  s3 = await startS3({ tls: true });
});
afterAll(() => s3.stop());

/** Each file's bytes as base64, by its path below `dir`. */
function contentsOf(dir: string) {
  const files = globSync('**', { cwd: dir }).filter((path) => statSync(join(dir, path)).isFile());
  return Object.fromEntries(files.map((path) => [path, readFileSync(join(dir, path), 'base64')]));
}

/** Passes connections on to versitygw until `bytes` have gone by, in either direction, and then holds them still. */
async function tap() {
  const sockets = new Set<Socket>();
  const state = { bytes: Infinity, passed: 0 };
  const server = createServer((near) => {
    const far = connect(s3.port, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(from);
      from.on('error', () => {}).on('close', () => to.end());
      from.on('data', (data) => {
        to.write(data);
        if ((state.passed += data.length) >= state.bytes) from.pause();
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    url: `https://localhost:${(server.address() as AddressInfo).port}`,
    open: () =>
      sockets
        .values()
        .filter((socket) => !socket.destroyed)
        .toArray().length,
    holdAfter: (bytes: number) => void (state.bytes = state.passed + bytes),
    held: () => expect.poll(() => state.passed >= state.bytes).toBe(true),
    release() {
      state.bytes = Infinity;
      for (const socket of sockets) socket.resume();
    },
  };
}

function bed(sizes: number[] = []) {
  const home = scratchDir();
  const bucket = s3.bucket('backups/');
  const source = join(home, 'source');
  mkdirSync(source);
  for (const [i, size] of sizes.entries()) writeFileSync(join(source, `file ${i}`), seededBytes(i, size));
  const tls = makeCertificate(home);
  const caBundle = `${s3.caBundle}${tls.caBundle}`;
  for (const [name, text] of Object.entries({
    token: SERVICE_TOKEN,
    key: TEST_KEY.toString('hex'),
    'roots.pem': caBundle,
  })) {
    writeFileSync(join(home, name), text);
  }
  const http = new HttpClient({ env: {}, caBundle });
  onTestFinished(() => http.close());
  const shared = ['--token-file=token', '--ca-file=roots.pem'];
  const start = (args: string[], url: string) => {
    const cli = startCli(
      [...args, ...shared, '--endpoint', url, '--device-id=dev', '--backup-set=set', '--key-file=key', '--json'],
      { cwd: home },
    );
    onTestFinished(() => cli.stop('SIGKILL').then(() => {}));
    return cli;
  };
  return {
    home,
    bucket,
    source,
    chunks: () => globSync('devices/*/chunks/*/*/*', { cwd: bucket.dir }),
    serve: async (...args: string[]) => {
      const own = ['--storage', bucket.url, '--tls-cert-file=tls.crt', '--tls-key-file=tls.key'];
      const server = await spawnService([...own, ...shared, ...args], { cwd: home, env: s3.env });
      onTestFinished(() => server.stop('SIGKILL').then(() => {}));
      return { ...server, client: new ServiceClient(server.url, SERVICE_TOKEN, http) };
    },
    backUp: (url: string) => start(['backup', source], url),
    restore: (url: string) => {
      const target = scratchDir();
      return { target, ...start(['restore', '--target', target, '--target-mapping', `${source}=/`], url) };
    },
  };
}

const many = (amount: number, size: number) => Array<number>(amount).fill(size);

test('concurrent backups through two replicas restore from a new server that has only the bucket', async () => {
  const { serve, backUp, restore, source, bucket } = bed([0, 10, 5_000_000, ...many(20, 1000)]);
  writeFileSync(join(source, 'plain'), 'a secret in the clear');
  const replicas = await Promise.all([serve(), serve()]);
  const backups = await Promise.all(replicas.map(({ url }) => backUp(url).done));
  expect(backups.map(({ json }) => json.reason)).toEqual(['BackedUp', 'BackedUp']);
  for (const replica of replicas) expect((await replica.stop()).code).toBe(0);

  const { url, client } = await serve();
  const { points } = await client.ok(ROUTES.listPoints, { device_id: 'dev', backup_set: 'set' });
  expect(points.map((point: any) => point.point_in_time)).toEqual(
    backups.map(({ json }) => String(json.pointInTime)).sort(),
  );
  const { target, done } = restore(url);
  expect((await done).json).toMatchObject({ reason: 'Restored' });
  expect(contentsOf(target)).toEqual(contentsOf(source));

  const byVendorSteps = Object.entries(await client.restore()).map(([path, bytes]) => [
    path.slice(source.length + 1),
    bytes.toString('base64'),
  ]);
  expect(Object.fromEntries(byVendorSteps)).toEqual(contentsOf(source));
  for (const stored of Object.values(contentsOf(bucket.dir)))
    expect(Buffer.from(stored, 'base64').includes('a secret')).toBe(false);
});

test('a restore finishes although the server is killed in the middle of it', async () => {
  const { serve, backUp, restore, source } = bed(many(600, 20_000));
  const storage = await tap();
  const args = ['--public-url', storage.url, '--url-lifetime=2s'];
  const first = await serve('--public-url', storage.url);
  expect((await backUp(first.url).done).code).toBe(0);
  await first.stop();
  const listen = ['--listen', new URL(first.url).host];
  const doomed = await serve(...args, ...listen);

  storage.holdAfter(500_000);
  const { target, done, child } = restore(doomed.url);
  await storage.held();
  // Every URL that the first server signed has expired once this one has.
  const { restore_session_id, files } = await doomed.client.manifest();
  const { url } = await doomed.client.downloadLink(restore_session_id, files[0].chunks[0]);
  await doomed.stop('SIGKILL');
  const direct = { headers: { host: new URL(url).host } };
  await expect
    .poll(async () => (await doomed.client.fetch(url.replace(storage.url, s3.endpoint), direct)).status)
    .toBe(403);
  expect(child.exitCode).toBeNull();
  storage.release();
  const successor = await serve('--public-url', storage.url, ...listen);

  expect((await done).json).toMatchObject({ reason: 'Restored' });
  expect(contentsOf(target)).toEqual(contentsOf(source));
  expect(await successor.client.metric('signed_urls_total{method="GET"}')).toBeGreaterThan(0);
  expect(successor.output.stdout, 'the session outlived its server').not.toContain('serving a manifest');
});

test('a killed backup leaves no point, and the next one uploads only what is not stored whole', async () => {
  const { serve, backUp, restore, source, chunks, bucket } = bed(many(60, 200_000));
  const storage = await tap();
  const { url, client } = await serve('--public-url', storage.url);
  storage.holdAfter(7_000_000);
  const killed = backUp(url);
  await storage.held();
  await killed.stop('SIGKILL');
  storage.release();
  await expect.poll(() => storage.open()).toBe(0);

  expect(await client.ok(ROUTES.listSets, { device_id: 'dev' })).toEqual({ backup_sets: [] });
  const whole = chunks().filter((key) => statSync(join(bucket.dir, key)).size === 200_028).length;
  expect(whole).toBeGreaterThan(0);
  const { json } = await backUp(url).done;
  expect(json).toMatchObject({ reason: 'BackedUp' });
  expect(json.result.bytesUploaded).toBeLessThanOrEqual((60 - whole) * 200_000);

  const { target, done } = restore(url);
  expect((await done).json).toMatchObject({ reason: 'Restored' });
  expect(contentsOf(target)).toEqual(contentsOf(source));
});

test('signs in virtual-host style for a public endpoint', async () => {
  const plain = await startS3({ virtualDomain: 's3.test' });
  onTestFinished(() => plain.stop());
  const { home } = bed();
  const bucket = plain.bucket();
  const resolver = `data:text/javascript,${encodeURIComponent(RESOLVE_TEST_NAMES)}`;
  const server = await spawnService(
    [
      '--storage',
      bucket.url,
      '--token-file=token',
      `--s3-endpoint=http://s3.test:${plain.port}`,
      '--s3-path-style=false',
      '--public-url=http://s3.test:9000',
    ],
    { cwd: home, env: { ...plain.env, no_proxy: '*' }, nodeArgs: ['--import', resolver] },
  );
  const client = new ServiceClient(server.url, SERVICE_TOKEN);
  onTestFinished(() =>
    client.http
      .close()
      .then(() => server.stop())
      .then(() => {}),
  );

  const { session_id } = await client.init({ '/a': ['one'] });
  const { url, headers } = await client.uploadLink(session_id, 'one');
  const origin = `http://${bucket.name}.s3.test:9000`;
  expect(url).toMatch(new RegExp(`^${origin}/devices/.*${hashOf('one').slice(7)}\\?`));
  const put = { method: 'PUT', headers: { ...headers, host: new URL(origin).host }, body: Buffer.alloc(31) };
  expect((await client.fetch(url.replace(origin, plain.endpoint), put)).status).toBe(200);
  expect((await client.post(ROUTES.backupComplete, { session_id })).status).toBe(200);
});

/** No resolver knows the bucket's host name, so the server's process is told that it is this machine. */
const RESOLVE_TEST_NAMES = `
  import dns from 'node:dns';
  const { lookup } = dns;
  dns.lookup = (name, ...rest) => lookup(name.endsWith('.test') ? '127.0.0.1' : name, ...rest);
`;

test('takes up a renewed certificate on SIGHUP, and keeps the old one over a broken file', async () => {
  const { serve, home } = bed();
  const server = await serve();
  const trusted = async (caBundle: string) => {
    const http = new HttpClient({ env: {}, caBundle });
    return http
      .request(`${server.url}/healthz`)
      .then(
        () => true,
        () => false,
      )
      .finally(() => http.close());
  };
  const old = readFileSync(join(home, 'ca.crt'), 'utf8');
  writeFileSync(join(home, 'tls.key'), 'half written');
  server.child.kill('SIGHUP');
  await expect.poll(() => server.output.stdout).toContain('keeping the old certificate');
  expect(await trusted(old)).toBe(true);

  const { caBundle } = makeCertificate(home);
  server.child.kill('SIGHUP');
  await expect.poll(() => trusted(caBundle)).toBe(true);
  expect(await trusted(old)).toBe(false);
});

test('says why it cannot start', async () => {
  const { home, bucket } = bed();
  const folder = ['--storage=folder'];
  const faults: [string[], RegExp, object?][] = [
    [['--storage', bucket.url], /^CertificateUntrusted/],
    [['--storage=s3://absent', '--ca-file=roots.pem'], /^StorageRefused: .*NoSuchBucket/],
    [
      ['--storage', bucket.url],
      /^CredentialMissing: signing URLs/,
      { AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '' },
    ],
    [['--storage=token'], /^StorageRefused: cannot make folder/],
    [[...folder, '--s3-endpoint', s3.endpoint], /need --storage s3:/],
    [[...folder, '--listen', `127.0.0.1:${s3.port}`], /the address is in use/],
    [[...folder, '--tls-cert-file=tls.crt', '--tls-key-file=ca.key'], /not a PEM certificate and its key/],
    [[...folder, '--url-lifetime=200h'], /from 1s to 168h/],
  ];
  for (const [args, message, env] of faults) {
    const { code, stderr } = await runCli(['serve', '--token-file=token', '--listen=127.0.0.1:0', ...args], {
      cwd: home,
      env: { ...s3.env, ...env },
    });
    expect(stderr).toMatch(message);
    expect(code).toBeGreaterThan(1);
  }
});
