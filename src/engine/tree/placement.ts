/** Which entries a restore wants, and where below the target each one lands. All paths here are canonical. */
import { RefloatError } from '../../api/errors.ts';
import { canonicalPath, isWithin } from '../../api/paths.ts';
import { compileExcludes } from '../../api/patterns.ts';
import type { PathMapping, RestoreOptions } from '../../api/run.ts';
import { quote } from '../../api/text.ts';

export interface Place {
  path: string;
  /** The index of the mapping that applies, or -1. */
  via: number;
}

const UNMAPPED: PathMapping = { from: '/', to: '/' };

function rebase(path: string, from: string, to: string): string {
  const rest = from === '/' ? path : path.slice(from.length);
  if (rest === '' || rest === '/') return to;
  return to === '/' ? rest : to + rest;
}

export class Placement {
  readonly includes: readonly string[];
  readonly mappings: readonly PathMapping[];
  readonly isExcluded: (path: string) => boolean;
  readonly isExcludedIgnoringCase: (path: string) => boolean;

  /** @throws RefloatError for a bad path or pattern, and for mappings that overlap. */
  constructor(options: Pick<RestoreOptions, 'includePaths' | 'excludePatterns' | 'pathMappings'>) {
    this.includes = [...new Set(options.includePaths.map((path) => canonicalPath(path)))];
    this.isExcluded = compileExcludes(options.excludePatterns);
    this.isExcludedIgnoringCase = compileExcludes(options.excludePatterns, true);
    this.mappings = options.pathMappings.map(({ from, to }) => ({ from: canonicalPath(from), to: canonicalPath(to) }));
    for (const mapping of this.mappings) {
      const outer = this.mappings.find((other) => other !== mapping && isWithin(mapping.from, other.from));
      if (outer) {
        const message = `the mappings from ${quote(outer.from)} and from ${quote(mapping.from)} overlap`;
        throw new RefloatError('MappingConflict', message);
      }
    }
  }

  selects(path: string): boolean {
    const included = this.includes.length === 0 || this.includes.some((include) => isWithin(path, include));
    return included && !this.isExcluded(path);
  }

  isAboveIncludes(path: string): boolean {
    return this.includes.some((include) => include !== path && isWithin(include, path));
  }

  place(path: string): Place {
    const via = this.mappings.findIndex(({ from }) => isWithin(path, from));
    const mapping = this.mappings[via];
    return { path: mapping ? rebase(path, mapping.from, mapping.to) : path, via };
  }

  /** The path in the backup of what landed at a place. */
  origin({ path, via }: Place): string {
    const mapping = this.mappings[via];
    return mapping && isWithin(path, mapping.to) ? rebase(path, mapping.to, mapping.from) : path;
  }

  /** Every path of the backup that would land at `path`. The `nearest` come through the deepest `to`. */
  origins(path: string): { origin: string; nearest: boolean; mapped: boolean }[] {
    const routes = this.mappings.filter(({ to }) => isWithin(path, to));
    if (this.place(path).via === -1) routes.push(UNMAPPED);
    const deepest = Math.max(...routes.map(({ to }) => to.length));
    return routes.map((route) => ({
      origin: rebase(path, route.to, route.from),
      nearest: route.to.length === deepest,
      mapped: route !== UNMAPPED,
    }));
  }
}
