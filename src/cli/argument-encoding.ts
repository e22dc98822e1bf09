/**
 * Node decodes arguments as UTF-8 and puts U+FFFD in place of any other byte. A path that was changed in this way names
 * another file, which a command would then read or create without a word.
 */
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { RefloatError } from '../api/errors.ts';

/**
 * Refuses an argument that was not UTF-8. An exclude pattern is let through, because the names that it is matched
 * against are decoded in the same way.
 * @param args all arguments after the program's name.
 * @throws RefloatError `InvalidRequest`
 */
export function requireUtf8Arguments(args: readonly string[]): void {
  for (const [index, arg] of args.entries()) {
    const isPattern = arg.startsWith('--exclude=') || args[index - 1] === '--exclude';
    if (!arg.includes('\ufffd') || isPattern || wasUtf8(index - args.length)) continue;
    // The argument is not quoted, because it may be a secret that was given by mistake, as in `--password=…`.
    const flag = /^--[\w-]+(?==)/.exec(arg) ?? /^--?[\w-]+$/.exec(args[index - 1] ?? '');
    const subject = `argument ${index + 1}${flag ? `, after ${flag[0]},` : ''}`;
    throw new RefloatError('InvalidRequest', `${subject} is not valid UTF-8; if it is a path, rename or bind-mount it`);
  }
}

/** Tells a real U+FFFD from a replaced byte. Only Linux shows the original bytes, so elsewhere the answer is no. */
function wasUtf8(indexFromEnd: number): boolean {
  try {
    const original = readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1).at(indexFromEnd);
    return original !== undefined && isUtf8(Buffer.from(original, 'latin1'));
  } catch {
    return false;
  }
}
