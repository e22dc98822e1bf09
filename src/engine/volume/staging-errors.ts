/** Why something could not be made in the staging area. The error code alone seldom says. */
import { basename, dirname } from 'node:path';
import { RefloatError, codeOf } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { hasCode, unsupportedName } from './fs-errors.ts';
import { listNames } from './names.ts';
import { lstatIfExists } from './signature.ts';
import { foldName } from './spellings.ts';

export function interferenceError(path: string): RefloatError {
  return new RefloatError('TargetBusy', `something else has changed ${quote(path)} in the staging area`);
}

/** @param folder below the target's root; absent if the message is about a file that is named already. */
export function nameCollisionError(name: string, other: string | undefined, folder?: string): RefloatError {
  const pair = `${quote(name)} and ${other === undefined ? 'another entry' : quote(other)}`;
  const where = folder === undefined ? '' : ` in ${quote(folder || '/')}`;
  const remedy = 'restore one of them to another place, or use a volume that tells them apart';
  return new RefloatError(
    'MappingConflict',
    `the target's file system takes ${pair}${where} for the same name; ${remedy}`,
  );
}

/** Explains the failure of a call that was to make a file, folder or link at `path`, if its code needs that. */
export function creationError(error: unknown, path: string): unknown {
  if (!hasCode(error, 'EEXIST', 'ENOENT', 'ENOTDIR', 'EISDIR', 'EINVAL', 'EILSEQ')) return error;
  const [folder, name] = [dirname(path), basename(path)];
  if (!lstatIfExists(folder)?.isDirectory()) return interferenceError(folder);
  if (hasCode(error, 'ENOENT', 'EINVAL', 'EILSEQ')) return unsupportedName(quote(name), `(${codeOf(error)})`, error);
  const listed = listNames(folder);
  if (listed.includes(name)) return interferenceError(path);
  return nameCollisionError(
    name,
    listed.find((other) => foldName(other) === foldName(name)),
  );
}
