/** The entry point of each thread beyond the main one. */
// What every reader needs, loaded while the thread has nothing else to do.
import 'node:tls';
import 'node:zlib';
import { parentPort } from 'node:worker_threads';
import { Channel } from './channel.ts';
import { ThreadContext } from '../tasks/thread-context.ts';
import { runBatch } from '../tasks/run-batch.ts';

let context: ThreadContext | undefined;
const channel: Channel = new Channel(parentPort!, async (call) => {
  if (call.method === 'join') context = new ThreadContext(call.settings, (question) => channel.call(question));
  return call.method === 'run' && runBatch(call.batch, context!);
});
