/**
 * Keeps a Restore out of the way while a lost claim is filled again, and away from the data afterwards if it may be a
 * finished roll-back that Git has brought back. Its receipt was lost with the claim, so the only evidence is when it was
 * asked for: nobody can have meant to overwrite data that was not yet there.
 */
import { posix } from 'node:path';
import type { Request } from '../../api/kinds/restore-status.ts';
import type { RestoreSpec } from '../../api/kinds/restore.ts';
import { isWithin } from '../../api/paths.ts';
import { quote } from '../../api/text.ts';
import { targetNameOf } from '../cluster.ts';
import type { ClaimView, RestoreView } from '../views.ts';
import { type Pass, type Verdict, failed, keyIn, nowOf, pending } from './pass.ts';
import { readReceipt, receiptKey, specHashOf } from './receipt.ts';

/** How far apart the steps of one rebuild may lie. */
const REBUILD_MS = 3_600_000;
const MAX_REQUESTS = 20;

/** A Restore that gives the claim its first data. A populator is known by name even if it does not exist. */
interface Filler {
  name: string;
  restore: RestoreView | undefined;
}

/** No Pod can mount such a claim, so a run on it would wait for ever, and keep the populator from its turn. */
export function awaitsPopulator(claim: ClaimView | undefined): boolean {
  return claim?.populatedBy !== undefined && !claim.spec.volumeName && !claim.deleting;
}

export function behindFiller(fillerName: string | undefined, claimName: string): Verdict {
  return pending('Queued', `waiting for Restore "${fillerName}" to fill claim "${claimName}"`);
}

/** Why no run may begin on a claim that another Restore fills or has filled, if so. `wasRefused`: the claim's receipt has this request. */
export function yieldToFiller(
  pass: Pass,
  claimName: string,
  claim: ClaimView | undefined,
  wasRefused: boolean,
): Verdict | undefined {
  const request = canDestroy(pass.spec) ? noteRequest(pass) : undefined;
  if (claim?.deleting) return undefined;
  const fillers = request ? fillersOf(pass, claimName, claim, request) : [];
  const unfinished = fillers.find((filler) => isStillToFill(filler, claim));
  if (request && (wasRefused || unfinished || fillers.some((filler) => isEarly(pass, request, filler, claim))))
    request.early = true;
  if (awaitsPopulator(claim)) return behindFiller(claim?.populatedBy, claimName);
  if (unfinished) return behindFiller(unfinished.name, claimName);

  // The data stays if the Restore that brought it is pruned, and so does its receipt.
  const hasOthersData = Object.keys(claim?.receipts ?? {}).some((key) => key !== receiptKey(pass.restore.name));
  if (!request?.early || (fillers.length === 0 && !hasOthersData && !wasRefused)) return undefined;
  const filler = fillers[0] ? `Restore "${fillers[0].name}"` : 'another Restore';
  return failed(
    'RunTokenRequired',
    `runToken ${quote(request.token)} arrived along with claim "${claimName}", which ${filler} was to fill, so this may be a finished roll-back that would overwrite newer data; nothing was touched`,
  );
}

function canDestroy({ dryRun, deleteMissing, onConflict }: RestoreSpec): boolean {
  return !dryRun && (deleteMissing || (onConflict !== 'Fail' && onConflict !== 'Keep'));
}

/** The record of the present token. Earlier ones are kept, since Git may put one back. */
function noteRequest(pass: Pass): Request {
  const { spec, status, restore } = pass;
  const { requests = [], run, restored } = status;
  const known = requests.find(({ token }) => token === spec.runToken);
  if (known) return known;
  const differsFromRun = run && (run.dryRun || run.token !== spec.runToken || run.specHash !== specHashOf(spec));
  const isEdit = requests.length > 0 || restored !== undefined || differsFromRun;
  const request = { token: spec.runToken, requestedAt: isEdit ? nowOf(pass) : restore.createdAt };
  status.requests = [...requests, request].toSpliced(1, Math.max(0, requests.length + 1 - MAX_REQUESTS));
  return request;
}

/** Of the Restores of one claim, one that creates it comes first, and then one that asks for the latest backup. */
function precedence({ target, pointInTime }: RestoreSpec): number {
  return (target.claimTemplate ? 2 : 0) + (pointInTime === undefined ? 1 : 0);
}

function fillersOf(pass: Pass, claimName: string, claim: ClaimView | undefined, request: Request): Filler[] {
  const { cluster, spec } = pass;
  const overlaps = ({ restore }: Filler): boolean => {
    const ours = posix.resolve('/', spec.target.subPath);
    const theirs = posix.resolve('/', restore?.spec?.target.subPath ?? '');
    return isWithin(ours, theirs) || isWithin(theirs, ours);
  };
  const name = claim?.populatedBy;
  if (name !== undefined) return [{ name, restore: cluster.restores.get(keyIn(pass, name)) }].filter(overlaps);

  const isOldClaim = claim && Date.parse(request.requestedAt) - Date.parse(claim.createdAt) > REBUILD_MS;
  return cluster.restores
    .byIndex('claim', keyIn(pass, claimName))
    .filter(({ name: otherName, spec: other, deleting }) => {
      if (!other || deleting || other.dryRun || targetNameOf(otherName, other) !== claimName) return false;
      // Two Restores that name a long-lived claim are two requests, and take their turns.
      return precedence(other) > precedence(spec) && (other.target.claimTemplate !== undefined || !isOldClaim);
    })
    .map((restore) => ({ name: restore.name, restore }))
    .filter(overlaps);
}

function isStillToFill({ name, restore }: Filler, claim: ClaimView | undefined): boolean {
  if (claim?.populatedBy === name) return awaitsPopulator(claim);
  if (!restore || (claim && readReceipt(claim, name))) return false;
  const { phase, observedGeneration } = restore.status;
  return observedGeneration !== restore.generation || phase === 'Pending' || phase === 'Running';
}

/** Judges by the clocks. That covers a request which the operator first saw when the claim was already filled. */
function isEarly({ restore }: Pass, { requestedAt }: Request, filler: Filler, claim: ClaimView | undefined): boolean {
  if (!claim) return false;
  const filledAtMs = filledAtMsOf(claim, filler.name);
  const isLaterStep =
    requestedAt === restore.createdAt && restore.syncStep !== '' && restore.syncStep !== filler.restore?.syncStep;
  // A populator's claim with no receipt was bound to a volume that may well hold the live data.
  const sinceMs = filledAtMs ?? (claim.populatedBy === undefined ? -Infinity : Date.parse(claim.createdAt));
  return Date.parse(requestedAt) < sinceMs + (isLaterStep ? REBUILD_MS : 0);
}

/** When the Restore first completed on this claim. A receipt may also list runs on the claims before it. */
function filledAtMsOf(claim: ClaimView, restoreName: string): number | undefined {
  const receipt = readReceipt(claim, restoreName);
  if (typeof receipt !== 'object') return undefined;
  const times = receipt.completions.map(({ completedAt }) => Date.parse(completedAt));
  return times.find((time) => time >= Date.parse(claim.createdAt)) ?? times.at(-1);
}
