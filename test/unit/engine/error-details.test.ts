import { MessageChannel } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { RefloatError } from '../../../src/api/errors.ts';
import { Channel } from '../../../src/engine/pool/channel.ts';
import { MemorySource, plant, run } from './harness.ts';

const details = { absentKey: 'accessToken' };
const fail = () => Promise.reject(new RefloatError('CredentialExpired', 'it ran out', { details }));

test("a reader's error reaches the outcome with its details and the name of its file", async () => {
  const outcome = await run(new MemorySource({ '/a': 'aaaa' }, { onRead: fail }), plant());
  expect(outcome).toMatchObject({ reason: 'CredentialExpired', message: 'file "/a": it ran out', details });
});

test('an error keeps its details between threads', async () => {
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port1.close());
  const [caller] = [port1, port2].map((port) => new Channel(port, fail));
  await expect(caller.call({} as never)).rejects.toMatchObject({ reason: 'CredentialExpired', details });
});
