/** A commit as a list of steps. Each can be done again after a kill, and says what it expects to find. */
import { type CommitBatch, isNew } from '../plan/batches.ts';
import { walkLeftovers } from '../plan/leftovers.ts';
import type { Folder, Leftover, Tree } from '../tree/tree.ts';
import { type Metadata, isEmpty } from '../volume/metadata.ts';
import { lstatIfExists } from '../volume/signature.ts';
import { stagedPath } from '../volume/staging-area.ts';
import type { Target } from '../volume/target.ts';
import { type Content, folderFingerprint, replayFingerprint } from './replay-fingerprint.ts';

export type CommitStep =
  /** Makes a read-only folder of ours writable; a later `setFolder` closes it. */
  | { do: 'open'; path: string; mode: number }
  /**
   * Renames the staged twin from `host`'s staging area into place. `becomes` is the twin's likeness. `replaces` is the
   * signature of what is there (0 for nothing), or `folder` for an emptied folder. With `overwrites`, any file may be
   * there during the commit; after a kill, only one of that likeness.
   */
  | { do: 'put'; path: string; host: string; becomes: string; replaces: number | 'folder'; overwrites?: string }
  | { do: 'remove'; path: string; signature: number }
  | { do: 'removeFolder'; path: string }
  | { do: 'setLeaf'; path: string; signature: number; metadata: Metadata }
  /** A `late` one waits until the staging area is gone, which would undo it or be shut in by it. */
  | { do: 'setFolder'; path: string; metadata: Metadata; late?: boolean };

/** @param hosts the folders that hold a staging area. */
export function* stepsOf(
  tree: Tree,
  batch: CommitBatch,
  target: Target,
  overwrites: boolean,
  hosts: ReadonlySet<string>,
): Generator<CommitStep> {
  const folders = batch.final ? tree.folders : batch.folders;
  const opened = new Set(folders.filter(({ plan }) => plan.touched && plan.closedMode !== undefined));
  for (const { path, plan } of opened) yield { do: 'open', path, mode: plan.closedMode! };

  yield* newFolders(batch);
  yield* newLeaves(batch, target, overwrites);

  if (batch.final) {
    for (const leaf of tree.leaves()) {
      if (leaf.action !== 'Mend' && leaf.action !== 'Touch') continue;
      yield { do: 'setLeaf', path: leaf.path, signature: leaf.signature, metadata: leaf.metadata };
    }
    for (const { path, plan } of folders) yield* removals(path, plan.leftovers ?? []);
  }
  for (const folder of folders.toReversed())
    yield* closing(folder, opened.has(folder), batch.final, hosts.has(folder.path));
}

/** The topmost new folders. Each brings along all that is below it. */
function* newFolders(batch: CommitBatch): Generator<CommitStep> {
  const contents = new Map<Folder, Content>();
  for (const folder of batch.folders.filter(isNew))
    contents.set(folder, contents.get(folder.parent!) ?? { leaves: 0, fileBytes: 0 });
  for (const { folder, sizeBytes } of batch.leaves().filter((leaf) => isNew(leaf.folder))) {
    contents.get(folder)!.leaves++;
    contents.get(folder)!.fileBytes += sizeBytes;
  }
  for (const [{ path, plan, parent }, content] of contents) {
    if (!isNew(parent!))
      yield { do: 'put', path, host: plan.host!.path, becomes: folderFingerprint(content), replaces: plan.signature };
  }
}

/** The files and symlinks that go into folders which exist. */
function* newLeaves(batch: CommitBatch, target: Target, overwrites: boolean): Generator<CommitStep> {
  for (const { folder, name, path, action, signature } of batch.leaves().filter((leaf) => !isNew(leaf.folder))) {
    const host = folder.plan.host!.path;
    const put = {
      do: 'put',
      path,
      host,
      becomes: replayFingerprint(lstatIfExists(target.at(stagedPath(host, path)))),
    } as const;
    const obstacle = folder.plan.obstacles?.get(name);
    if (obstacle) {
      yield* removals(folder.path, [obstacle]).filter((step) => step.do !== 'removeFolder' || step.path !== path);
      yield { ...put, replaces: 'folder' };
    } else if (overwrites && action === 'Update') {
      yield { ...put, replaces: signature, overwrites: replayFingerprint(lstatIfExists(target.at(path))) };
    } else yield { ...put, replaces: signature };
  }
}

function* removals(parent: string, leftovers: readonly Leftover[]): Generator<CommitStep> {
  const folders: [string, Leftover][] = [];
  for (const [path, leftover] of walkLeftovers(parent, leftovers)) {
    const { children, signature, closedMode } = leftover;
    if (closedMode !== undefined) yield { do: 'open', path, mode: closedMode };
    if (children) folders.push([path, leftover]);
    else yield { do: 'remove', path, signature };
  }
  for (const [path, { stays, closedMode }] of folders.toReversed()) {
    if (closedMode !== undefined) yield { do: 'setFolder', path, metadata: { mode: closedMode } };
    if (!stays) yield { do: 'removeFolder', path };
  }
}

function* closing(folder: Folder, opened: boolean, final: boolean, isHost: boolean): Generator<CommitStep> {
  const { path, plan, record } = folder;
  const metadata: Metadata = final ? { ...plan.metadata } : {};
  // Adding and removing names, our staging area's too, moves a folder's time, so the recorded one is set again.
  if (final && plan.mayRetime && (plan.touched || isHost)) metadata.mtimeMs = record?.mtimeMs;
  if (opened && (isHost || metadata.mode === undefined))
    yield { do: 'setFolder', path, metadata: { mode: plan.closedMode } };
  if (!isEmpty(metadata)) yield { do: 'setFolder', path, metadata, ...(isHost && { late: true }) };
}

/** Brings the plan up to date once a batch that is not the last is committed. */
export function markCommitted(batch: CommitBatch): void {
  for (const folder of batch.folders)
    if (isNew(folder)) Object.assign(folder.plan, { state: 'existing', signature: 0 });
}
