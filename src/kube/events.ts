import { randomBytes } from 'node:crypto';
import type { KubeClient } from './client.ts';
import type { Clock } from './clock.ts';
import { isNotFound } from './errors.ts';
import type { Log } from './log.ts';
import { type CoreEvent, EVENTS, type ObjectName, type TypedName } from './resources.ts';

export interface RecorderOptions {
  client: KubeClient;
  /** Shown in the "From" column of `kubectl describe`. */
  component: string;
  log: Log;
  clock: Clock;
}

const MAX_MESSAGE_LENGTH = 1024;
/** Events are a courtesy: beyond this backlog they are dropped, so that an outage cannot fill the memory. */
const MAX_BACKLOG = 2_000;
const MAX_REMEMBERED = 1_000;

/**
 * Writes core/v1 Events in order, in the background. A repeat raises the count of the first one. Needs the rights to
 * `create` and `patch` events.
 */
export class EventRecorder {
  readonly #options: RecorderOptions;
  readonly #sent = new Map<string, { name: ObjectName; count: number }>();
  #last = Promise.resolve();
  #backlog = 0;

  constructor(options: RecorderOptions) {
    this.#options = options;
  }

  /** Returns at once and never throws; a failure is logged. */
  record(subject: TypedName, type: 'Normal' | 'Warning', reason: string, message: string): void {
    const { component, log, clock } = this.#options;
    const { name, namespace, uid } = subject.metadata;
    if (this.#backlog >= MAX_BACKLOG) return log.debug({ namespace, name, reason }, 'dropped an Event');
    const time = new Date(clock.now()).toISOString();
    const stem = name.slice(0, 230).replace(/[.-]+$/, '');
    const event: CoreEvent = {
      metadata: { name: `${stem}.${randomBytes(8).toString('hex')}`, namespace: namespace ?? 'default' },
      involvedObject: { apiVersion: subject.apiVersion, kind: subject.kind, name, namespace, uid },
      type,
      reason,
      message:
        message.length > MAX_MESSAGE_LENGTH ? `${message.slice(0, MAX_MESSAGE_LENGTH - 1).toWellFormed()}…` : message,
      source: { component },
      reportingComponent: component,
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    };
    this.#backlog++;
    this.#last = this.#last
      .then(() => this.#send(event))
      .catch((error: unknown) => log.warn({ namespace, name, reason, cause: String(error) }, 'cannot record an Event'))
      .finally(() => this.#backlog--);
  }

  async #send(event: CoreEvent): Promise<void> {
    const { client } = this.#options;
    const likeness = JSON.stringify([event.involvedObject.uid, event.type, event.reason, event.message]);
    const earlier = this.#sent.get(likeness);
    if (earlier) {
      try {
        await client.patch(EVENTS, earlier.name, { count: ++earlier.count, lastTimestamp: event.lastTimestamp });
        return;
      } catch (error) {
        // Events expire, by default after an hour.
        if (!isNotFound(error)) throw error;
      }
    }
    const { name, namespace } = (await client.create(EVENTS, event)).metadata;
    this.#sent.set(likeness, { name: { name, namespace }, count: 1 });
    const [oldest] = this.#sent.keys();
    if (this.#sent.size > MAX_REMEMBERED && oldest) this.#sent.delete(oldest);
  }
}
