/** Short descriptions by which a later attempt knows a file again: a rename, a new owner or a new mount leaves them be. */
import type { Stats } from 'node:fs';
import { listNames } from '../volume/names.ts';
import { lstatIfExists } from '../volume/signature.ts';

export interface Content {
  leaves: number;
  fileBytes: number;
}

export function replayFingerprint(stats: Stats | undefined): string {
  return !stats ? 'absent' : stats.isDirectory() ? 'folder' : `${stats.size}@${Math.floor(stats.mtimeMs)}`;
}

export function folderFingerprint({ leaves, fileBytes }: Content): string {
  return `folder:${leaves}:${fileBytes}`;
}

/** For a folder, this also counts all that is below it. */
export function deepFingerprint(path: string, stats: Stats): string {
  if (!stats.isDirectory()) return replayFingerprint(stats);
  const content = { leaves: 0, fileBytes: 0 };
  const add = (folder: string): void => {
    for (const name of listNames(folder)) {
      const found = lstatIfExists(`${folder}/${name}`);
      if (found?.isDirectory()) add(`${folder}/${name}`);
      else content.leaves++;
      if (found?.isFile()) content.fileBytes += found.size;
    }
  };
  add(path);
  return folderFingerprint(content);
}
