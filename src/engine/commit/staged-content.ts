/** Short descriptions, kept in the journal, by which a later attempt knows a file or a staged folder again. */
import type { Stats } from 'node:fs';
import { listNames } from '../volume/names.ts';
import { hashText, looseSignatureOf, lstatIfExists, strictSignatureOf } from '../volume/signature.ts';
import { foldName } from '../volume/spellings.ts';

/** The first release's form of a loose signature. A rename, a new owner or a new mount leaves it as it is. */
export function fingerprintOf(stats: Stats | undefined): string {
  return !stats ? 'absent' : stats.isDirectory() ? 'folder' : `${stats.size}@${Math.floor(stats.mtimeMs)}`;
}

/** Sums up what one rename puts in place: a leaf, or all the leaves below a new folder, in any order. */
export class StagedContent {
  leaves = 0;
  fileBytes = 0;
  signature = 0;
  looseSignature = 0;

  /** @param path below what is renamed; empty for that itself. A volume may list it in another spelling. */
  add(path: string, fileBytes: number, signature: number, looseSignature: number): this {
    const folded = foldName(path);
    const plus = (sum: number, each: number): number => (sum + hashText(`${each}${folded}`)) % 2 ** 52;
    this.leaves++;
    this.fileBytes += fileBytes;
    this.signature = plus(this.signature, signature);
    this.looseSignature = plus(this.looseSignature, looseSignature);
    return this;
  }

  get folderFingerprint(): string {
    return `folder:${this.leaves}:${this.fileBytes}`;
  }

  /** What lies at a full path now. */
  static at(top: string, stats: Stats): StagedContent {
    const content = new StagedContent();
    const visit = (path: string, found: Stats | undefined): void => {
      if (found?.isDirectory())
        for (const name of listNames(top + path)) visit(`${path}/${name}`, lstatIfExists(`${top}${path}/${name}`));
      else content.add(path, found?.isFile() ? found.size : 0, strictSignatureOf(found), looseSignatureOf(found));
    };
    visit('', stats);
    return content;
  }
}
