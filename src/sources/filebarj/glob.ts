/**
 * Java's globs, which differ from those of every npm library: `**` crosses segments wherever it stands, and never
 * stands for "no folder at all". Patterns come out of a manifest, so they are not handed to a regular expression,
 * which could backtrack for ever: all ways to match advance together, in time proportional to pattern times path.
 */
import { quote } from '../../api/text.ts';
import { Damage } from './damage.ts';

type Accepts = (character: string) => boolean;
type GlobStep = { one: Accepts } | { many: Accepts } | { anyOf: GlobStep[][] };

export interface Glob {
  matches(path: string): boolean;
  /** Whether any path below this folder could match. */
  matchesBelow(folder: string): boolean;
}

const inSegment: Accepts = (character) => character !== '/';
/** Java translates `**` to `.*`, which stops at a line break. */
const inLine: Accepts = (character) => !'\n\r\u0085\u2028\u2029'.includes(character);

/**
 * File BaRJ takes a backslash in a pattern for `/`, so nothing can be escaped.
 * @throws Damage for a pattern that Java refuses.
 */
export function compileGlob(pattern: string, ignoreCase = false): Glob {
  const fold = (text: string): string[] => Array.from(ignoreCase ? text.toLowerCase() : text);
  const steps = parse(fold(pattern.replaceAll('\\', '/')), (why) => {
    return new Damage(`has the pattern ${quote(pattern)}, which ${why}`);
  });
  return {
    matches(path) {
      const characters = fold(path);
      return advance(steps, characters, [0]).includes(characters.length);
    },
    matchesBelow(folder) {
      const characters = fold(`${folder}/`);
      return advance(steps, characters, [0]).includes(characters.length + 1);
    },
  };
}

function parse(characters: string[], refuse: (why: string) => Error): GlobStep[] {
  const top: GlobStep[] = [];
  let steps = top;
  let group: GlobStep[][] | undefined;
  for (let at = 0; at < characters.length; at++) {
    const character = characters[at];
    if (character === '*' && characters[at + 1] === '*') {
      steps.push({ many: inLine });
      at++;
    } else if (character === '*') {
      steps.push({ many: inSegment });
    } else if (character === '?') {
      steps.push({ one: inSegment });
    } else if (character === '[') {
      const end = characters.indexOf(']', at);
      if (end < 0) throw refuse('lacks a "]"');
      steps.push({ one: parseClass(characters.slice(at + 1, end)) });
      at = end;
    } else if (character === '{') {
      if (group) throw refuse('nests groups');
      group = [(steps = [])];
      top.push({ anyOf: group });
    } else if (character === ',' && group) {
      group.push((steps = []));
    } else if (character === '}' && group) {
      group = undefined;
      steps = top;
    } else {
      steps.push({ one: (other) => other === character });
    }
  }
  if (group) throw refuse('lacks a "}"');
  return top;
}

/** Only `!` negates; `^` is a character like any other. */
function parseClass(characters: string[]): Accepts {
  const negated = characters[0] === '!';
  const codes = characters.map((character) => character.codePointAt(0) ?? 0);
  const ranges: [number, number][] = [];
  for (let at = negated ? 1 : 0; at < codes.length; at++) {
    const low = codes[at] ?? 0;
    if (characters[at + 1] === '-' && at + 2 < codes.length) at += 2;
    ranges.push([low, codes[at] ?? 0]);
  }
  return (character) => {
    const code = character.codePointAt(0) ?? 0;
    return inSegment(character) && ranges.some(([low, high]) => low <= code && code <= high) !== negated;
  };
}

/**
 * From the places in the path where the steps may begin to those where they may end, both ascending. One place past
 * the end stands for anywhere in a longer path that begins with this one.
 */
function advance(steps: GlobStep[], path: string[], starts: number[]): number[] {
  const beyond = path.length + 1;
  let places = starts;
  for (const step of steps) {
    const next: number[] = [];
    if ('one' in step) {
      for (const at of places) {
        if (at < path.length && step.one(path[at] ?? '')) next.push(at + 1);
        else if (at >= path.length && next.at(-1) !== beyond) next.push(beyond);
      }
    } else if ('many' in step) {
      for (let at of places) {
        if (at <= (next.at(-1) ?? -1)) continue;
        next.push(at);
        while (at < path.length && step.many(path[at] ?? '')) next.push(++at);
        if (at === path.length) next.push(beyond);
      }
    } else {
      const from = places;
      next.push(...new Set(step.anyOf.flatMap((branch) => advance(branch, path, from))));
      next.sort((a, b) => a - b);
    }
    places = next;
    if (places.length === 0) break;
  }
  return places;
}
