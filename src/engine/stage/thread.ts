/** The entry point of each thread beyond the main one. */
// What every reader needs, loaded while the thread has nothing else to do.
import 'node:tls';
import 'node:zlib';
import { parentPort } from 'node:worker_threads';
import { Channel } from './channel.ts';
import { Hand } from './hand.ts';
import { runParcel } from './run-parcel.ts';

let hand: Hand | undefined;
const channel: Channel = new Channel(parentPort!, async (call) => {
  if (call.method === 'join') hand = new Hand(call.settings, (question) => channel.call(question));
  return call.method === 'run' && runParcel(call.parcel, hand!);
});
