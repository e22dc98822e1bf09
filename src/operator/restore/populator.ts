/**
 * `target.populator`. A claim that names the Restore stays Pending, so that no Pod can mount it. The worker fills a
 * second claim, the prime, and then its volume is pointed at the user's claim. The user's claim owns the prime, so
 * Kubernetes removes what is left if the claim goes away, and no finalizer is needed.
 */
import type { Run } from '../../api/kinds/restore-status.ts';
import { CLAIMS, STORAGE_CLASSES, VOLUMES, controlledBy, isAlreadyExists } from '../../kube/index.ts';
import { type ClaimView, SELECTED_NODE } from '../views.ts';
import { beginRun, clearShown } from './begin.ts';
import { labelsOf, primeNameOf } from './job.ts';
import { type Cause, type Pass, type Verdict, failed, findClaim, keyIn, pending } from './pass.ts';
import { type Receipt, completionsOn, readReceipt, specHashOf } from './receipt.ts';
import { showCompleteness, unreadableReceipt, verdictOnDone, verdictOnStopped } from './settle.ts';

/** Storage classes are not watched, since an operator that is limited to namespaces may not. */
const CLASS_RETRY_MS = 10_000;

export function bypassed({ name, spec }: ClaimView): Cause {
  const message = `claim "${name}" is bound to volume "${spec.volumeName}", which was not filled from the backup; its provisioner did not wait for \`dataSourceRef\`, or the volume was there before`;
  return { reason: 'PopulatorBypassed', message };
}

/** With no run under way: fills the next claim, oldest first, or says how the claims stand. */
export async function settlePopulator(pass: Pass): Promise<Verdict> {
  const { restore, status } = pass;
  const claims = pass.cluster.claims
    .byIndex('populator', pass.key)
    .filter(({ deleting }) => !deleting)
    .toSorted((a, b) => `${a.createdAt} ${a.name}`.localeCompare(`${b.createdAt} ${b.name}`));
  const empty = claims.filter(({ spec }) => !spec.volumeName);
  const foreign = claims.find((claim) => claim.spec.volumeName && !readReceipt(claim, restore.name));

  let wait: Verdict | undefined;
  if (empty.length > 0 || claims.length === 0) {
    const stopped = verdictOnStopped(
      pass,
      empty.some(({ uid }) => uid === status.run?.claimUid),
    );
    if (stopped) return stopped;
  }
  for (const claim of empty) {
    const why = await waitOf(pass, claim);
    if (!why) return beginRun(pass, claim.name, claim);
    wait ??= why;
  }
  const newest = claims.find(({ uid }) => uid === status.run?.claimUid) ?? claims.at(-1);
  const receipt = newest && readReceipt(newest, restore.name);
  if (!foreign && !wait && newest && receipt) {
    if (receipt === 'unreadable') return unreadableReceipt(pass, newest.name);
    return withGapsOf(pass, claims, verdictOnFilled(pass, newest, receipt), newest);
  }
  clearShown(pass);
  if (foreign) return failed(bypassed(foreign).reason, bypassed(foreign).message);
  return wait ?? pending('ClaimNotFound', 'no claim names this Restore in its `dataSourceRef`');
}

/** `Ready` speaks for all of a populator's claims, so it must not hide that an earlier one lacks something. */
function withGapsOf(pass: Pass, claims: ClaimView[], verdict: Verdict, shown: ClaimView): Verdict {
  if (pass.status.complete === false) return verdict;
  for (const claim of claims.filter(({ uid }) => uid !== shown.uid)) {
    const filled = completionsOn(claim, pass.restore.name).at(-1);
    if (!filled?.unreadablePaths) continue;
    showCompleteness(pass, filled);
    return { ...verdict, message: `${verdict.message}; claim "${claim.name}" was filled from ${filled.pointInTime}` };
  }
  return verdict;
}

/** An edit with a new token may be meant for the claims to come. A point in time that the claim lacks is not. */
function verdictOnFilled(pass: Pass, claim: ClaimView, { completions }: Receipt): Verdict {
  const { spec } = pass;
  const filled = completions.at(-1);
  const isAskedFor = filled?.token === spec.runToken || spec.pointInTime !== undefined;
  if (!filled || !isAskedFor || filled.specHash === specHashOf(spec)) return verdictOnDone(pass, claim, completions);
  const message = `claim "${claim.name}" was filled at ${filled.completedAt} with another spec; nothing was touched`;
  return failed('AlreadyPopulated', message);
}

async function waitOf(pass: Pass, claim: ClaimView): Promise<Verdict | undefined> {
  if (claim.selectedNode !== undefined || claim.spec.volumeMode === 'Block') return undefined;
  const name = claim.spec.storageClassName;
  const storageClass = name ? await pass.client.get(STORAGE_CLASSES, { name }, { signal: pass.signal }) : undefined;
  if (!storageClass) {
    pass.requeue(CLASS_RETRY_MS);
    const lack = name ? `names storage class "${name}", which does not exist` : 'has no storage class';
    return pending('MountFailed', `claim "${claim.name}" ${lack}`);
  }
  if (storageClass.volumeBindingMode !== 'WaitForFirstConsumer') return undefined;
  return pending('WaitingForConsumer', `claim "${claim.name}" gets a node once a Pod uses it`);
}

export async function ensurePrime(pass: Pass, run: Run, claim: ClaimView): Promise<void> {
  const name = primeNameOf(run);
  if (pass.cluster.claims.get(keyIn(pass, name))) return;
  const { accessModes, resources, storageClassName, volumeMode, volumeAttributesClassName } = claim.spec;
  const prime = {
    metadata: {
      namespace: claim.namespace,
      name,
      labels: labelsOf(pass.restore.name),
      annotations: claim.selectedNode === undefined ? undefined : { [SELECTED_NODE]: claim.selectedNode },
      ownerReferences: [controlledBy({ ...CLAIMS, metadata: claim })],
    },
    spec: { accessModes, resources, storageClassName, volumeMode, volumeAttributesClassName },
  };
  await pass.client.create(CLAIMS, prime, { signal: pass.signal }).catch((error: unknown) => {
    if (!isAlreadyExists(error)) throw error;
  });
}

/** Points the prime's volume at the claim, if it still is the prime's. */
export async function handOver({ client, signal }: Pass, prime: ClaimView, claim: ClaimView): Promise<void> {
  const volume = await client.get(VOLUMES, { name: prime.spec.volumeName ?? '' }, { signal });
  if (volume?.spec?.claimRef?.uid !== prime.uid) return;
  const { namespace, name, uid, resourceVersion } = claim;
  const patch = {
    metadata: { resourceVersion: volume.metadata.resourceVersion },
    spec: { claimRef: { namespace, name, uid, resourceVersion } },
  };
  await client.patch(VOLUMES, volume.metadata, patch, { signal });
}

/** Deletes the prime, and with it a volume that was made for it and never handed over. */
export async function dropPrime(pass: Pass, run: Run): Promise<void> {
  const { client, signal } = pass;
  const prime = await findClaim(pass, primeNameOf(run));
  if (!prime) return;
  const name = prime.spec.volumeName;
  const volume = name?.endsWith(`-${prime.uid}`) ? await client.get(VOLUMES, { name }, { signal }) : undefined;
  if (volume?.spec?.claimRef?.uid === prime.uid && volume.spec.persistentVolumeReclaimPolicy !== 'Delete') {
    const metadata = { resourceVersion: volume.metadata.resourceVersion };
    await client.patch(
      VOLUMES,
      volume.metadata,
      { metadata, spec: { persistentVolumeReclaimPolicy: 'Delete' } },
      { signal },
    );
  }
  await client.delete(CLAIMS, prime, { uid: prime.uid, signal });
}
