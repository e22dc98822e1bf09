/**
 * Leader election over a Lease, compatible with client-go's. Clocks of different machines are never compared: a
 * candidate takes over when it has itself seen the Lease unchanged for its whole duration, and the leader stops
 * earlier than that, counted from when it sent its last successful renewal.
 */
import type { KubeClient } from './client.ts';
import { type Clock, pause } from './clock.ts';
import { isAlreadyExists, isConflict } from './errors.ts';
import type { Log } from './log.ts';
import { type Lease, LEASES, type ObjectName, type Stored } from './resources.ts';

export interface ElectionOptions {
  client: KubeClient;
  lease: ObjectName;
  /** Unique to this process, such as the Pod's name and a random suffix. */
  identity: string;
  log: Log;
  clock: Clock;
}

/** These three are as in Kubernetes' own controllers. */
const LEASE_DURATION_SECONDS = 15;
const RENEW_DEADLINE_MS = 10_000;
const RETRY_PERIOD_MS = 2000;

/**
 * Waits for the Lease, then runs `lead`, whose signal is aborted when `signal` is or the Lease is lost. Resolves after
 * `lead` has ended. Unless it was lost, the Lease is then released, so that another replica takes over at once.
 * After `lost`, end the process.
 */
export async function runAsLeader(
  options: ElectionOptions,
  signal: AbortSignal,
  lead: (signal: AbortSignal) => Promise<void>,
): Promise<'stopped' | 'lost'> {
  const { clock, identity, log } = options;
  const lock = new LeaseLock(options);
  let sentAt: number;
  for (;;) {
    if (signal.aborted) return 'stopped';
    sentAt = clock.elapsed();
    if ((await lock.hold(signal)) === 'held') break;
    await pause(clock, RETRY_PERIOD_MS, signal);
  }
  log.info({ identity }, 'became the leader');

  const lost = new AbortController();
  const ended = new AbortController();
  const loseAtDeadline = (from: number): (() => void) =>
    clock.after(from + RENEW_DEADLINE_MS - clock.elapsed(), () => lost.abort());
  let cancelDeadline = loseAtDeadline(sentAt);
  // Renewal goes on while `lead` winds down after `signal`.
  const renew = async (until: AbortSignal): Promise<void> => {
    for (await pause(clock, RETRY_PERIOD_MS, until); !until.aborted; await pause(clock, RETRY_PERIOD_MS, until)) {
      const from = clock.elapsed();
      const state = await lock.hold(until);
      if (state === 'taken') lost.abort();
      if (state !== 'held') continue;
      cancelDeadline();
      cancelDeadline = loseAtDeadline(from);
    }
  };
  const renewing = renew(AbortSignal.any([lost.signal, ended.signal]));
  try {
    await lead(AbortSignal.any([signal, lost.signal]));
  } finally {
    ended.abort();
    await renewing;
    cancelDeadline();
    if (lost.signal.aborted) log.error({ identity }, 'lost the lease');
    else await lock.release();
  }
  return lost.signal.aborted ? 'lost' : 'stopped';
}

class LeaseLock {
  readonly #options: ElectionOptions;
  #seen = { record: '', at: 0 };
  /** Our last write, which saves reading the Lease before each renewal. */
  #written: Stored<Lease> | undefined;

  constructor(options: ElectionOptions) {
    this.#options = options;
  }

  /** Takes or renews the Lease. `unknown`: the API server did not say. */
  async hold(signal: AbortSignal): Promise<'held' | 'taken' | 'unknown'> {
    const { client, lease: name, identity, log } = this.#options;
    const call = { signal, timeoutMs: RENEW_DEADLINE_MS / 2 };
    try {
      const lease = this.#written ?? (await client.get(LEASES, name, call));
      this.#written = undefined;
      if (lease && !this.#isFree(lease)) return 'taken';
      const spec = this.#claim(lease?.spec);
      this.#written = lease
        ? await client.replace(LEASES, { ...lease, spec }, call)
        : await client.create(LEASES, { metadata: { name: name.name, namespace: name.namespace }, spec }, call);
      return 'held';
    } catch (error) {
      const routine = signal.aborted || isConflict(error) || isAlreadyExists(error);
      if (!routine) log.warn({ identity, cause: String(error) }, 'cannot take or renew the lease');
      return 'unknown';
    }
  }

  async release(): Promise<void> {
    const { client, lease: name, identity, log } = this.#options;
    const call = { timeoutMs: RENEW_DEADLINE_MS / 2 };
    try {
      const lease = await client.get(LEASES, name, call);
      if (lease?.spec?.holderIdentity !== identity) return;
      await client.replace(LEASES, { ...lease, spec: { ...lease.spec, holderIdentity: '' } }, call);
    } catch (error) {
      log.warn({ identity, cause: String(error) }, 'cannot release the lease; it will expire');
    }
  }

  #isFree({ spec }: Lease): boolean {
    if (!spec?.holderIdentity || spec.holderIdentity === this.#options.identity) return true;
    const record = `${spec.holderIdentity} ${spec.renewTime}`;
    if (record !== this.#seen.record) this.#seen = { record, at: this.#options.clock.elapsed() };
    return this.#options.clock.elapsed() - this.#seen.at >= (spec.leaseDurationSeconds ?? 0) * 1000;
  }

  #claim(before: Lease['spec']): Lease['spec'] {
    const { identity, clock } = this.#options;
    // The API server wants exactly six fractional digits.
    const renewTime = new Date(clock.now()).toISOString().replace('Z', '000Z');
    const renewed = { ...before, leaseDurationSeconds: LEASE_DURATION_SECONDS, renewTime };
    if (before?.holderIdentity === identity) return renewed;
    const leaseTransitions = before ? (before.leaseTransitions ?? 0) + 1 : 0;
    return { ...renewed, holderIdentity: identity, acquireTime: renewTime, leaseTransitions };
  }
}
