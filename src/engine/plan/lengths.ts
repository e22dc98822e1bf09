import { RefloatError } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import { stagedPath } from '../volume/staging-area.ts';
import type { Target } from '../volume/target.ts';

/** Linux's limits. A file system with lower ones says so during staging, which is early enough. */
const MAX_NAME_BYTES = 255;
const MAX_PATH_BYTES = 4095;

/** Gives a check that throws `NameTooLong` for an entry that the target, or its staging area, could not hold. */
export function lengthCheck(target: Target): (path: string, name: string, linkText?: string) => void {
  const roomForPath = MAX_PATH_BYTES - Buffer.byteLength(target.at(stagedPath('', '')));
  return (path, name, linkText = '') => {
    const check = (what: string, text: string, limit: number): void => {
      // UTF-8 takes at most three bytes for each unit of a string, so most need no measuring.
      if (text.length * 3 <= limit || Buffer.byteLength(text) <= limit) return;
      throw new RefloatError(
        'NameTooLong',
        `the ${what} of ${quote(path)} is longer than the ${limit} bytes that the target allows`,
      );
    };
    check('name', name, MAX_NAME_BYTES);
    check('path', path, roomForPath);
    check('link text', linkText, MAX_PATH_BYTES);
  };
}
