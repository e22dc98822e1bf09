/** Which paths a backup job saves, by its sources and their patterns. Deletion keeps to these. */
import { canonicalPath, isWindowsPath, isWithin, isWithinAny } from '../../api/paths.ts';
import type { Snapshot } from '../../engine/source.ts';
import { type Glob, compileGlob } from './glob.ts';
import type { Header } from './manifest.ts';
import { isArchiveFile } from './names.ts';
import { type PathStyle, decodePath } from './paths.ts';

interface JobSource {
  root: string;
  includes: Glob[];
  excludes: Glob[];
}

export type Coverage = Required<Pick<Snapshot, 'roots' | 'covers'>>;

/** File BaRJ reads a backslash in a name as `/`, and cannot open a name that is not UTF-8. */
const UNSAVABLE_NAME = /[\\\uFFFD]/;

/**
 * @param blankRoots Sources of which the backup holds nothing.
 * @param unsaved Canonical paths that the backup saw but did not store or may not have listed, such as sockets.
 * @throws Damage for a root or a pattern that File BaRJ would not have taken.
 */
export function coverageOf(
  header: Header,
  style: PathStyle,
  blankRoots: readonly string[],
  unsaved: ReadonlySet<string>,
): Coverage {
  const sources = header.job_configuration.sources.map((source): JobSource => {
    const root = decodePath(source.path, style);
    const compile = (pattern: string): Glob => compileGlob(pattern, isWindowsPath(root));
    return {
      root: canonicalPath(root, 'ManifestInvalid'),
      includes: (source.include_patterns?.length ? source.include_patterns : ['**']).map(compile),
      excludes: (source.exclude_patterns ?? []).map(compile),
    };
  });
  const roots = [...new Set(sources.map(({ root }) => root))];
  const saving = sources.filter(({ root }) => !blankRoots.includes(root));
  return {
    roots,
    covers(path, type) {
      // Archives go by name: the very ones that are being read may lie in the target, under any path or mount.
      if (isWithinAny(path, unsaved) || UNSAVABLE_NAME.test(path) || isArchiveFile(path)) return false;
      const verdicts = saving.map((source) => saves(source, path));
      return verdicts.includes(true) || (type === 'directory' && verdicts.includes('withContent') && 'withContent');
    },
  };
}

function saves({ root, includes, excludes }: JobSource, path: string): boolean | 'withContent' {
  if (path === root) return true;
  if (!isWithin(path, root)) return false;
  const relative = path.slice(root === '/' ? 1 : root.length + 1);
  // An excluded folder is not entered.
  for (let end = relative.length; end > 0 && excludes.length > 0; end = relative.lastIndexOf('/', end - 1)) {
    if (excludes.some((glob) => glob.matches(relative.slice(0, end)))) return false;
  }
  if (includes.some((glob) => glob.matches(relative))) return true;
  return includes.some((glob) => glob.matchesBelow(relative)) && 'withContent';
}
