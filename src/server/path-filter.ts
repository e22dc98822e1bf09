import { canonicalPath, isWithin } from '../api/paths.ts';
import { parsePath } from './api-error.ts';
import type { EntryList } from './layout.ts';

/** Selects the part of a manifest that a restore asked for. */
export interface PathFilter {
  /** The path is canonical. */
  path: string;
  recursive: boolean;
}

/** Returns `undefined` if the request is for the whole manifest. */
export function pathFilter(path: string | undefined, recursive = true): PathFilter | undefined {
  const canonical = parsePath(path || '/', 'path');
  return canonical === '/' && recursive ? undefined : { path: canonical, recursive };
}

/** Matches whole segments. The folders above the path are kept, so that they get their modes and owners back. */
export function matchesFilter(filter: PathFilter, list: EntryList, entryPath: string): boolean {
  const path = canonicalPath(entryPath);
  if (!isWithin(path, filter.path)) return list === 'directories' && isWithin(filter.path, path);
  return filter.recursive || !path.includes('/', filter.path.length + 1);
}
