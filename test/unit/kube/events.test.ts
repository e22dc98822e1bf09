import { describe, expect, test } from 'vitest';
import { EventRecorder } from '../../../src/kube/index.ts';
import { type Exchange, scriptedApi } from '../../support/scripted-api.ts';

const subject = (name = 'web') => ({ apiVersion: 'v1', kind: 'Pod', metadata: { name, namespace: 'apps', uid: 'u1' } });

async function recorder(answer = (exchange: Exchange) => exchange.reply(exchange.body)) {
  const seen: Exchange[] = [];
  const api = await scriptedApi((exchange) => (seen.push(exchange), answer(exchange)));
  return { ...api, seen, events: new EventRecorder({ ...api, component: 'test' }) };
}

describe('EventRecorder', () => {
  test('counts a repeat on the first Event, and keeps the order', async () => {
    const { events, seen } = await recorder();
    for (const reason of ['Waiting', 'Waiting', 'Started']) events.record(subject(), 'Normal', reason, 'text');
    await expect.poll(() => seen).toHaveLength(3);
    expect(seen.map(({ method, body }) => [method, body.reason, body.count])).toEqual([
      ['POST', 'Waiting', 1],
      ['PATCH', undefined, 2],
      ['POST', 'Started', 1],
    ]);
    expect(seen[1]!.path).toBe(`/api/v1/namespaces/apps/events/${seen[0]!.body.metadata.name}`);
  });

  test('writes a new Event when the first has expired', async () => {
    const { events, seen } = await recorder((exchange) =>
      exchange.method === 'PATCH' ? exchange.refuse(404, 'NotFound') : exchange.reply(exchange.body),
    );
    for (let times = 0; times < 2; times++) events.record(subject(), 'Warning', 'Waiting', 'text');
    await expect.poll(() => seen).toHaveLength(3);
    expect(seen.map(({ method }) => method)).toEqual(['POST', 'PATCH', 'POST']);
  });

  test('fits the longest name and any message into a valid Event', async () => {
    const { events, seen } = await recorder();
    events.record(subject(`${'a'.repeat(229)}.${'b'.repeat(23)}`), 'Normal', 'Started', 'x'.repeat(5000));
    await expect.poll(() => seen).toHaveLength(1);
    expect(seen[0]!.body.metadata.name).toMatch(/^a{229}\.[0-9a-f]{16}$/);
    expect(seen[0]!.body.message).toHaveLength(1024);
  });

  test('logs a refusal and goes on', async () => {
    const { events, logged } = await recorder((exchange) => exchange.refuse(403, 'Forbidden'));
    for (const reason of ['One', 'Two']) events.record(subject(), 'Normal', reason, 'text');
    await expect.poll(() => logged).toHaveLength(2);
    expect(logged.map(({ level }) => level)).toEqual(['warn', 'warn']);
  });
});
