import type { MessagePort, Worker } from 'node:worker_threads';
import { RefloatError, failureOf } from '../../api/errors.ts';
import type { ThreadCall, Message } from '../tasks/task.ts';

/** Calls in both directions between two threads. A `RefloatError` crosses with its reason and details. */
export class Channel {
  readonly #port: MessagePort | Worker;
  readonly #waiting = new Map<number, PromiseWithResolvers<unknown>>();
  #nextId = 0;
  #broken: unknown;

  constructor(port: MessagePort | Worker, serve: (call: ThreadCall) => Promise<unknown>) {
    this.#port = port;
    port.on('message', (message: Message) => {
      const { id } = message;
      if ('call' in message) {
        serve(message.call)
          .then((value) => this.#send({ id, value }))
          .catch((error: unknown) => this.#send({ id, failure: failureOf(error) }));
        return;
      }
      const caller = this.#waiting.get(id);
      this.#waiting.delete(id);
      if ('value' in message) return caller?.resolve(message.value);
      const { reason, message: text, details } = message.failure;
      caller?.reject(new RefloatError(reason, text, { details }));
    });
  }

  call(call: ThreadCall): Promise<unknown> {
    if (this.#broken) return Promise.reject(this.#broken);
    const caller = Promise.withResolvers<unknown>();
    this.#waiting.set(this.#nextId, caller);
    this.#send({ id: this.#nextId++, call });
    return caller.promise;
  }

  /** Fails every call, present and future. */
  break(error: unknown): void {
    this.#broken ??= error;
    for (const caller of this.#waiting.values()) caller.reject(error);
    this.#waiting.clear();
  }

  #send(message: Message): void {
    this.#port.postMessage(message);
  }
}
