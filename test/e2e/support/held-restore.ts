import { expect } from 'vitest';
import type { Backups } from './backups.ts';
import { claim } from './manifests.ts';
import type { TestNamespace } from './namespace.ts';

export const HELD_TREE = { 'a.txt': 'a', 'b.txt': 'b' };

/**
 * Starts the Restore `app` and holds it in the middle of its downloads. `finish` lets it go on, and checks that the one
 * worker that began it also ended it, with the right files.
 */
export async function startHeldRestore(ns: TestNamespace, backups: Backups) {
  await backups.backUp(HELD_TREE);
  backups.gate.hold({ after: 1 });
  await ns.apply(...backups.source(), claim('data'), backups.restore('app'));
  await backups.gate.waitUntilHeld();
  await ns.waitForReason('app', 'Restoring');
  const [worker] = await ns.workers('app');

  return async function finish() {
    backups.gate.release();
    const restore = await ns.waitForReason('app', 'Restored');
    expect(restore.status.result.created).toBe(2);
    // Events outlive the Jobs and Pods that they are about.
    const created = (await ns.list('Event'))
      .filter(({ reason }) => reason === 'SuccessfulCreate')
      .map(({ message }) => message);
    expect(created.filter((message) => message.includes(': app-'))).toEqual([`Created pod: ${worker.metadata.name}`]);
    expect(await ns.readVolume('data')).toEqual(HELD_TREE);
  };
}
