/** Archives below the folder that was given. They are not restored, but they show that the location is wrong. */
import { RefloatError } from '../../api/errors.ts';
import { readingsOf, stemOf } from './names.ts';
import type { Repository } from './repository.ts';

const MAX_DEPTH = 3;
/** Each costs two requests to a bucket. */
const MAX_FOLDERS = 200;
const MAX_NAMES_PER_FOLDER = 10_000;

/** By prefix, the nearest subfolder that has files of it. */
export async function prefixesInSubfolders({ store, signal }: Repository): Promise<Map<string, string>> {
  const found = new Map<string, string>();
  const queue = [{ folder: '', depth: 0 }];
  for (const { folder, depth } of queue) {
    signal.throwIfAborted();
    try {
      let seen = 0;
      for await (const name of depth > 0 ? store.names(folder) : []) {
        const prefix = readingsOf(stemOf(name) ?? '')[0]?.prefix;
        if (prefix !== undefined && !found.has(prefix)) found.set(prefix, folder);
        if (++seen >= MAX_NAMES_PER_FOLDER) break;
      }
      for await (const name of depth < MAX_DEPTH ? store.folders(folder) : []) {
        if (queue.length > MAX_FOLDERS) break;
        // Hidden folders hold what was put away: the job's history, a NAS's snapshots, a recycle bin.
        if (!name.startsWith('.')) queue.push({ folder: `${folder}${name}/`, depth: depth + 1 });
      }
    } catch (error) {
      // A folder may be closed to this user, as `lost+found` is.
      const isClosed = error instanceof RefloatError && ['StorageRefused', 'Unauthorized'].includes(error.reason);
      if (!isClosed) throw error;
    }
  }
  return found;
}
