/** Short descriptions, kept in the journal, by which a later attempt knows a file or a staged folder again. */
import type { Stats } from 'node:fs';
import { listNames } from '../volume/names.ts';
import { hashText, looseSignatureOf, lstatIfExists, signatureOf } from '../volume/signature.ts';

/** A rename, a new owner or a new mount leaves this as it is. */
export function replayFingerprint(stats: Stats | undefined): string {
  return !stats ? 'absent' : stats.isDirectory() ? 'folder' : `${stats.size}@${Math.floor(stats.mtimeMs)}`;
}

/** The signature of a staged leaf that holds while the commit renames its other links. */
export function commitSignatureOf(stats: Stats): number {
  return stats.nlink === 1 ? signatureOf(stats, true) : looseSignatureOf(stats);
}

/** Sums up what one rename puts in place: a leaf, or all the leaves below a new folder, in any order. */
export class StagedContent {
  leaves = 0;
  fileBytes = 0;
  signature = 0;

  /** @param path below what is renamed; empty for that itself. */
  add(path: string, fileBytes: number, signature: number): this {
    this.leaves++;
    this.fileBytes += fileBytes;
    this.signature = (this.signature + hashText(`${signature}${path}`)) % 2 ** 52;
    return this;
  }

  get folderFingerprint(): string {
    return `folder:${this.leaves}:${this.fileBytes}`;
  }

  /** What lies at a full path now. */
  static at(top: string, stats: Stats): StagedContent {
    const content = new StagedContent();
    const visit = (path: string, found: Stats | undefined): void => {
      if (!found?.isDirectory())
        return void content.add(path, found?.isFile() ? found.size : 0, found ? commitSignatureOf(found) : 0);
      for (const name of listNames(top + path)) visit(`${path}/${name}`, lstatIfExists(`${top}${path}/${name}`));
    };
    visit('', stats);
    return content;
  }
}
