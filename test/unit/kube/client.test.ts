import { describe, expect, test } from 'vitest';
import { CLAIMS, isAlreadyExists, isConflict, JOBS, KubeClient, PODS, VOLUMES } from '../../../src/kube/index.ts';
import { type Exchange, scriptedApi } from '../../support/scripted-api.ts';

const web = { namespace: 'apps', name: 'web' };

describe('KubeClient', () => {
  test('sends each verb to its path with its content type, over kept connections', async () => {
    const seen: Exchange[] = [];
    const { client, connections } = await scriptedApi((exchange) => (seen.push(exchange), exchange.reply({})));
    const stored: any = { metadata: web };
    await client.get(VOLUMES, { name: 'pv-1', namespace: 'ignored' });
    await client.create(JOBS, { metadata: web });
    await client.replace(CLAIMS, stored);
    await client.replace(PODS, stored, { subresource: 'status' });
    await client.patch(PODS, web, { metadata: { labels: null } });
    await client.patch(PODS, web, [{ op: 'remove', path: '/status' }], { subresource: 'status' });
    await client.delete(JOBS, web, { uid: 'u1' });
    expect(seen.map(({ method, path, headers }) => `${method} ${path} ${headers['content-type']}`)).toEqual([
      'GET /api/v1/persistentvolumes/pv-1 undefined',
      'POST /apis/batch/v1/namespaces/apps/jobs application/json',
      'PUT /api/v1/namespaces/apps/persistentvolumeclaims/web application/json',
      'PUT /api/v1/namespaces/apps/pods/web/status application/json',
      'PATCH /api/v1/namespaces/apps/pods/web application/merge-patch+json',
      'PATCH /api/v1/namespaces/apps/pods/web/status application/json-patch+json',
      'DELETE /apis/batch/v1/namespaces/apps/jobs/web application/json',
    ]);
    expect(seen[1]!.body).toMatchObject({ apiVersion: 'batch/v1', kind: 'Job' });
    expect(seen[6]!.body).toEqual({ propagationPolicy: 'Background', preconditions: { uid: 'u1' } });
    expect(connections()).toBeLessThanOrEqual(2);
  });

  test('takes a missing object for an answer, not an error', async () => {
    const { client } = await scriptedApi((exchange) => exchange.refuse(404, 'NotFound'));
    expect(await client.get(PODS, web)).toBeUndefined();
    expect(await client.delete(PODS, web)).toBe(false);
    await expect(client.patch(PODS, web, {})).rejects.toMatchObject({ status: 404 });
  });

  test("keeps the server's status, reason and message", async () => {
    const { client } = await scriptedApi((exchange) => exchange.refuse(409, 'AlreadyExists', 'jobs "web" exists'));
    const error = await client.create(JOBS, { metadata: web }).catch((thrown) => thrown);
    expect(error).toMatchObject({ status: 409, reason: 'AlreadyExists', message: 'jobs "web" exists' });
    expect([isAlreadyExists(error), isConflict(error)]).toEqual([true, false]);
  });

  test.for([
    [502, /answered 502: "<html>"/],
    [200, /something other than JSON/],
  ] as const)("explains a proxy's page with status %i", async ([status, message]) => {
    const { client } = await scriptedApi(({ response }) => response.writeHead(status).end('<html>'));
    await expect(client.get(PODS, web)).rejects.toThrow(message);
  });

  test.for(['', '.', '..', 'a/b', '%2e'])('never lets the name %j address something else', async (name) => {
    const { client, connections } = await scriptedApi();
    await expect(client.delete(PODS, { namespace: 'apps', name })).rejects.toThrow('is not a valid name');
    await expect(client.list(PODS, { namespace: name })).rejects.toThrow('is not a valid name');
    expect(connections()).toBe(0);
  });

  test('gives up on an answer that stops halfway', async () => {
    const api = await scriptedApi();
    const call = api.client.get(PODS, web, { timeoutMs: 5000 });
    (await api.next()).response.write('{"kind":');
    api.clock.advance(5000);
    await expect(call).rejects.toMatchObject({ reason: 'Timeout', message: expect.stringContaining('5 s') });
  });

  test('gives up on a credential plugin that hangs', async () => {
    const { url, clock } = await scriptedApi();
    const client = new KubeClient({ server: url, namespace: 'apps', credentials: () => new Promise(() => {}) }, clock);
    const call = client.get(PODS, web);
    clock.advance(30_000);
    await expect(call).rejects.toMatchObject({ reason: 'Timeout' });
  });

  test('names the server when the connection breaks', async () => {
    const { client, url } = await scriptedApi(({ response }) => response.destroy());
    await expect(client.get(PODS, web)).rejects.toThrow(`cannot reach the API server at ${url}`);
  });

  test('waits as long as a 429 asks, and sends the request again', async () => {
    const api = await scriptedApi();
    const call = api.client.create(JOBS, { metadata: web });
    (await api.next()).response.writeHead(429, { 'retry-after': '3' }).end();
    await api.clock.pass(3000);
    (await api.next()).reply({ metadata: web });
    expect(await call).toEqual({ metadata: web });
  });

  test('follows a log by lines, across chunks that split a character', async () => {
    const api = await scriptedApi();
    const lines = api.client.logs(web, { follow: true, container: 'main' });
    const first = lines.next();
    const { query, response } = await api.next();
    const bytes = Buffer.from('one\ntwö\nthree');
    response.write(bytes.subarray(0, 7));
    expect((await first).value).toBe('one');
    api.clock.advance(3_600_000);
    response.end(bytes.subarray(7));
    expect(await Array.fromAsync(lines)).toEqual(['twö', 'three']);
    expect(query).toEqual({ follow: 'true', container: 'main' });
  });

  test('closes the connection when the reader of a log leaves', async () => {
    const api = await scriptedApi();
    const lines = api.client.logs(web, { follow: true });
    const first = lines.next();
    const { response } = await api.next();
    response.write('one\n');
    await first;
    await lines.return(undefined);
    await expect.poll(() => response.closed).toBe(true);
  });
});
