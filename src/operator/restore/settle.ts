/** A Restore of one claim with no run under way: is it done, stopped, or to be run? */
import type { Completion } from '../../api/kinds/restore-status.ts';
import { quote } from '../../api/text.ts';
import { CLAIMS } from '../../kube/index.ts';
import type { ClaimView } from '../views.ts';
import { beginRun, clearShown } from './begin.ts';
import { type Pass, type Verdict, failed, findClaim, keyIn } from './pass.ts';
import { yieldToFiller } from './rebuild.ts';
import {
  type Receipt,
  completionsOn,
  isRefused,
  mergeCompletions,
  readReceipt,
  receiptKey,
  specHashOf,
  withOpenToken,
  withRefusal,
} from './receipt.ts';
import { readyOf, verdictOf } from './status.ts';

export async function settle(pass: Pass, claimName: string): Promise<Verdict> {
  const { spec, status, restore } = pass;
  const { restored } = status;
  const remembered = spec.dryRun ? undefined : restored?.completions.find(({ token }) => token === spec.runToken);
  let claim = pass.cluster.claims.get(keyIn(pass, claimName));
  if (remembered && claim?.uid !== restored?.claimUid && readyOf(status)?.reason !== 'TargetReplaced') {
    claim = (await findClaim(pass, claimName, restored?.claimUid)) ?? claim;
  }

  let receipt = claim && readReceipt(claim, restore.name);
  if (receipt === 'unreadable') return unreadableReceipt(pass, claimName);
  if (claim && !claim.deleting && !receipt && claim.uid === restored?.claimUid) {
    // A tool that replaces objects whole has dropped it.
    receipt = await writeReceipt(pass, claim, { completions: restored.completions, partial: status.partiallyRestored });
  }
  if (receipt?.partial) status.partiallyRestored = true;

  const completion = spec.dryRun ? undefined : receipt?.completions.find(({ token }) => token === spec.runToken);
  const done = completion ?? remembered;
  if (done && (done.specHash !== specHashOf(spec) || (!completion && restored?.claimName !== claimName))) {
    const message = `runToken ${quote(done.token)} was restored at ${done.completedAt} with another spec; nothing was touched`;
    return failed('SpecChanged', message);
  }
  if (done && (!claim || claim.deleting || !receipt || !completion)) {
    const fate = !claim || claim.deleting ? 'deleted' : 'replaced';
    return failed('TargetReplaced', `claim "${claimName}" was ${fate} after it was restored into`);
  }
  if (claim && receipt && completion) {
    status.restored = { ...restored, claimName, claimUid: claim.uid, completions: receipt.completions };
    if (!status.partiallyRestored) return verdictOnDone(pass, claim, receipt.completions);
    return failed(
      'PartiallyRestored',
      `a later run than that of runToken ${quote(completion.token)} left claim "${claimName}" part old, part new`,
    );
  }
  if (claim && !spec.dryRun && completionsOn(claim, restore.name).some(({ token }) => token === spec.runToken)) {
    const message = `claim "${claimName}" was made anew, but its volume "${claim.spec.volumeName}" has been restored into before; nothing was touched`;
    return failed('TargetReplaced', message);
  }
  status.openTokens = withOpenToken(status.openTokens, spec.runToken);
  const stopped = verdictOnStopped(pass);
  if (stopped) return stopped;
  clearShown(pass);
  const wasRefused = isRefused(receipt, spec);
  const verdict = yieldToFiller(pass, claimName, claim, wasRefused);
  if (claim && verdict?.reason === 'RunTokenRequired' && !wasRefused) {
    await writeReceipt(pass, claim, {
      completions: [],
      partial: receipt?.partial,
      refused: withRefusal(receipt, spec),
    });
  }
  return verdict ?? beginRun(pass, claimName, claim);
}

export function unreadableReceipt({ restore }: Pass, claimName: string): Verdict {
  return failed('ReceiptUnreadable', `annotation "${receiptKey(restore.name)}" of claim "${claimName}" cannot be read`);
}

/** For a claim whose receipt covers the Restore: the words of the run that filled it, if the status still has them. */
export function verdictOnDone(pass: Pass, claim: ClaimView, completions: Completion[]): Verdict {
  const { run } = pass.status;
  const own = run?.outcome && pass.status.completionTime && verdictOf(run.outcome);
  const latest = completions.at(-1);
  if (own && own.phase === 'Succeeded' && run.claimUid === claim.uid && run.token === pass.spec.runToken) {
    showCompleteness(pass, latest);
    return own;
  }
  // A dry run that was taken back must not choose the point of a run that comes months later.
  if (run?.dryRun) run.pointInTime = undefined;
  clearShown(pass);
  showCompleteness(pass, latest);
  pass.status.pointInTime = latest?.pointInTime;
  const what = latest?.pointInTime === undefined ? 'started empty' : `restored to ${latest.pointInTime}`;
  const message = `claim "${claim.name}" was ${what} at ${latest?.completedAt}; nothing was touched`;
  return { phase: 'Succeeded', reason: 'AlreadyRestored', message };
}

/** Takes from a receipt whether its backup point was complete. The receipt has no room for the paths. */
export function showCompleteness({ status }: Pass, completion: Completion | undefined): void {
  const count = completion?.unreadablePaths;
  if (count === undefined) return;
  status.complete = count === 0;
  if (status.incomplete?.count !== count) status.incomplete = count === 0 ? undefined : { count, paths: [] };
}

/** Any ending but success stands until the spec is edited. */
export function verdictOnStopped({ spec, status, restore }: Pass, standsFor = true): Verdict | undefined {
  const { run } = status;
  const last = run?.outcome && verdictOf(run.outcome);
  if (last && last.phase !== 'Succeeded' && standsFor && run.generation === restore.generation) return last;
  if (!spec.cancel) return undefined;
  if (last && last.phase === 'Cancelled') return last;
  return { phase: 'Cancelled', reason: 'Cancelled', message: '`cancel` is set, so no run begins; nothing was touched' };
}

/** Writes the receipt, keeping the completions that it has. Conflicts if the claim has changed since it was read. */
export async function writeReceipt(
  { client, cluster, restore, signal }: Pass,
  claim: ClaimView,
  news: Pick<Receipt, 'completions' | 'partial' | 'refused' | 'volumeName'>,
): Promise<Receipt> {
  const completions = mergeCompletions(completionsOn(claim, restore.name), news.completions);
  const earlier = readReceipt(claim, restore.name);
  // Fields that a newer release has added are kept.
  const kept = typeof earlier === 'object' && { ...earlier, partial: undefined };
  const receipt: Receipt = {
    ...kept,
    version: 1,
    claimUid: claim.uid,
    volumeName: claim.spec.volumeName,
    ...news,
    completions,
  };
  const annotations = { [receiptKey(restore.name)]: JSON.stringify(receipt) };
  const metadata = { uid: claim.uid, resourceVersion: claim.resourceVersion, annotations };
  cluster.claims.accept(await client.patch(CLAIMS, claim, { metadata }, { signal }));
  return receipt;
}
