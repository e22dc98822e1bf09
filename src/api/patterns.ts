import picomatch from 'picomatch';
import { RefloatError, messageOf } from './errors.ts';
import { isWindowsPath } from './paths.ts';
import { quote } from './text.ts';

/**
 * Compiles exclude patterns into a test of canonical paths. Of the wildcards, only `**` matches a `/`; classes and
 * `{a,b}` are understood. An absolute pattern is anchored at the root; any other matches at any depth. A folder that
 * matches takes everything below it along.
 */
export function compileExcludes(patterns: readonly string[], ignoreCase = false): (path: string) => boolean {
  const expressions = patterns.map((pattern) => compile(pattern, ignoreCase));
  return (path) => expressions.some((expression) => expression.test(path.slice(1)));
}

function compile(pattern: string, ignoreCase: boolean): RegExp {
  const slashed = isWindowsPath(pattern)
    ? pattern.replaceAll('\\', '/').replace(/^([A-Za-z]):/, (_, drive: string) => `/${drive.toUpperCase()}`)
    : pattern;
  // Parentheses, bars and quotes are plain characters in a file name, but syntax to picomatch.
  const literal = slashed.replaceAll(/\\.|[()|"]/gs, (text) => (text.length === 1 ? `\\${text}` : text));
  const trimmed = literal.split('/').filter((segment) => segment !== '' && segment !== '.');
  try {
    if (trimmed.length === 0) throw new Error('it names nothing');
    const glob = (slashed.startsWith('/') ? trimmed : ['**', ...trimmed]).join('/');
    const options = { dot: true, nonegate: true, noextglob: true, posix: true, fastpaths: false, debug: true };
    return new RegExp(picomatch.makeRe(glob, options).source.replace(/\$$/, '(?:\\/|$)'), ignoreCase ? 'si' : 's');
  } catch (error) {
    throw new RefloatError('InvalidRequest', `exclude pattern ${quote(pattern)} is not valid: ${messageOf(error)}`);
  }
}
