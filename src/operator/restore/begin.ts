/** Beginning a run. It is only written into the status here; the next pass acts on what is stored. */
import { posix } from 'node:path';
import type { BackupSourceSpec } from '../../api/kinds/backup-source.ts';
import { digestOf } from '../../api/labels.ts';
import { isWithin } from '../../api/paths.ts';
import { CLAIMS, type Claim, KubeError, VOLUMES, keyOf } from '../../kube/index.ts';
import { targetNameOf } from '../cluster.ts';
import { type ClaimView, claimView } from '../views.ts';
import { hold, refusalToStart, usageIn } from './in-use.ts';
import { jobNameOf, labelsOf } from './job.ts';
import { type Pass, type Verdict, failed, isVerdict, keyIn, nowOf, pending } from './pass.ts';
import { awaitsPopulator, behindFiller } from './rebuild.ts';
import { selectionHashOf, specHashOf } from './receipt.ts';

/** The BackupSource, or what it lacks. Its Secret is the worker's to judge. */
export function usableSource(pass: Pass): BackupSourceSpec | Verdict {
  const { name } = pass.spec.sourceRef;
  const source = pass.cluster.sources.get(keyIn(pass, name));
  if (!source) return pending('SourceNotFound', `BackupSource "${name}" does not exist`);
  if (!source.spec) return pending('InvalidRequest', `BackupSource "${name}" cannot be read: ${source.problem}`);
  if (source.spec.backupEngine && !source.spec.secretRef) {
    return pending(
      'CredentialMissing',
      `BackupSource "${name}" needs a \`secretRef\` to a Secret with key "accessToken"`,
    );
  }
  const archives = source.spec.fileBarj?.volume?.claimName;
  if (archives !== undefined && pass.cluster.claims.get(keyIn(pass, archives))?.deleting !== false) {
    return pending(
      'ClaimNotFound',
      `claim "${archives}", which holds the archives of BackupSource "${name}", does not exist`,
    );
  }
  if (couldDeleteArchives(pass, source.spec)) {
    return pending(
      'InvalidRequest',
      `\`deleteMissing\` could delete the archives of BackupSource "${name}", which lie in the target; turn it off, or restore into a \`subPath\` beside them`,
    );
  }
  return source.spec;
}

function couldDeleteArchives({ restore, spec }: Pass, { fileBarj }: BackupSourceSpec): boolean {
  const { volume } = fileBarj ?? {};
  if (!spec.deleteMissing || !volume || volume.claimName !== targetNameOf(restore.name, spec)) return false;
  return isWithin(posix.resolve('/', volume.path), posix.resolve('/', spec.target.subPath));
}

/** Clears what the status says about an earlier run, since it is not about this spec or this claim. */
export function clearShown({ status }: Pass): void {
  status.pointInTime = status.progress = status.result = status.startTime = status.completionTime = undefined;
  status.complete = status.incomplete = undefined;
}

/** Begins a run on the claim, creating it from the template if need be, or says why not. */
export async function beginRun(pass: Pass, claimName: string, existing: ClaimView | undefined): Promise<Verdict> {
  const { spec, status, restore } = pass;
  const { claimTemplate, populator, subPath } = spec.target;
  clearShown(pass);
  if ((existing?.spec ?? claimTemplate?.spec)?.volumeMode === 'Block') {
    return failed('BlockModeUnsupported', `claim "${claimName}" has \`volumeMode: Block\``);
  }
  const usage = usageIn(pass, claimName);
  // Remembered, because with `Wait` the Pod that shows it is gone by the time that the worker starts.
  status.appIdentity = usage.identity ?? status.appIdentity;
  const source = usableSource(pass);
  if (isVerdict(source)) return source;
  if (existing?.deleting) return pending('ClaimNotFound', `claim "${claimName}" is being deleted`);
  if (!existing && !claimTemplate) return pending('ClaimNotFound', `claim "${claimName}" does not exist`);
  const refusal = populator ? undefined : refusalToStart(pass, claimName, existing, usage);
  if (refusal) return refusal;

  const scalesDown = spec.whenInUse === 'ScaleDown' && !spec.dryRun && !populator;
  const wait = pass.admission.admit(restore, claimName);
  if (wait) {
    // What is down for the Restore ahead stays down for this one.
    if (scalesDown)
      hold(
        pass,
        usage.workloads.filter(({ replicasBefore }) => replicasBefore !== undefined),
      );
    return pending(wait.reason, wait.message);
  }

  const claim = existing ?? (spec.dryRun ? undefined : await createClaim(pass, claimName));
  if (!populator && awaitsPopulator(claim)) return behindFiller(claim?.populatedBy, claimName);
  const isFresh = claim !== undefined && pass.cluster.unusedClaims.hasFreshVolume(claim, pass.clock.now());
  const volumeIsNew = isFresh || (await willBeNew(pass, claimName, claim?.spec ?? claimTemplate?.spec ?? {}));
  const earlier = status.run;
  const id = digestOf(JSON.stringify([restore.uid, restore.generation, claim?.uid, earlier?.id]));
  const selectionHash = selectionHashOf(spec);
  const followsDryRun = earlier?.dryRun && !spec.dryRun && earlier.selectionHash === selectionHash;
  status.run = {
    id,
    token: spec.runToken,
    specHash: specHashOf(spec),
    selectionHash,
    pointInTime: followsDryRun ? earlier.pointInTime : undefined,
    generation: restore.generation,
    jobName: jobNameOf(restore.name, id),
    claimName,
    claimUid: claim?.uid,
    subPath,
    dryRun: spec.dryRun,
    populator: populator !== undefined,
    volumeIsNew,
    attempts: 0,
    runningMs: 0,
    mayHaveStaged: false,
  };
  status.pointInTime = status.run.pointInTime;
  status.startTime = nowOf(pass);
  if (scalesDown) hold(pass, usage.workloads);
  return pending('Starting', `starting Job "${status.run.jobName}"`);
}

/** It has no owner, so that deleting the Restore never deletes data. */
async function createClaim({ client, restore, spec, signal }: Pass, name: string): Promise<ClaimView> {
  const { metadata, spec: claimSpec } = spec.target.claimTemplate ?? {};
  const labels = { ...labelsOf(restore.name), ...metadata?.labels };
  const claim = { metadata: { ...metadata, namespace: restore.namespace, name, labels }, spec: claimSpec };
  return claimView(await client.create(CLAIMS, claim as Claim, { signal }));
}

/**
 * Whether an unbound claim is sure to get a fresh, empty volume. In doubt it is not: the worker then looks for itself,
 * at the price of a second Pod.
 */
async function willBeNew(pass: Pass, name: string, spec: ClaimView['spec']): Promise<boolean> {
  const isCopy = !pass.spec.target.populator && (spec.dataSource ?? spec.dataSourceRef);
  if (spec.volumeName || spec.selector || isCopy) return false;
  try {
    for await (const { items } of pass.client.pages(VOLUMES, { signal: pass.signal })) {
      const couldBind = items.some(({ metadata, spec: { claimRef, storageClassName } = {} }) =>
        claimRef
          ? keyOf({ ...claimRef, name: claimRef.name ?? '' }) === keyIn(pass, name) &&
            !metadata.name.endsWith(`-${claimRef.uid}`)
          : (storageClassName ?? '') === (spec.storageClassName ?? ''),
      );
      if (couldBind) return false;
    }
    return true;
  } catch (error) {
    // An operator that is limited to namespaces may not list volumes.
    if (error instanceof KubeError && error.status === 403) return false;
    throw error;
  }
}
