/**
 * Reads YAML and JSON into Kubernetes objects that remember their lines. Scalars mean what they mean to kubectl: `yes`
 * is true, `0644` is octal, a time is text, and a field that is null is absent. No message quotes a value, since it
 * may be a Secret's.
 */
import { CST, Composer, type Document, Lexer, LineCounter, Parser, type Tags } from 'yaml';
import { isAlias, isMap, isNode, isScalar, isSeq, visit } from 'yaml';
import { RefloatError, messageOf } from '../../api/errors.ts';
import { printable, quote } from '../../api/text.ts';

/** This is several times the depth of a CustomResourceDefinition, the deepest thing that lies among manifests. */
const MAX_NESTING = 128;
const MAX_ALIASES = 1000;
/** Parsing costs by the token, not by the byte. This is about 100,000 lines, and a few seconds. */
const MAX_TOKENS = 1_000_000;

export type FieldPath = readonly PropertyKey[];

/** Gives `file:line` for an offset in the text. */
type Locator = (offset: number) => string;

/** One Kubernetes object of a file. */
export interface ManifestObject {
  fields: Record<string, unknown>;
  /** Gives `file:line` of a field, or of its nearest ancestor that is there. */
  locate(path?: FieldPath): string;
}

const OPTIONS = {
  version: '1.1',
  customTags: (tags: Tags): Tags =>
    tags.filter((tag) => typeof tag === 'string' || !(tag.tag.endsWith(':timestamp') || tag.format === 'TIME')),
  // The library's own check takes quadratic time.
  uniqueKeys: false,
  logLevel: 'error',
} as const;

/** Gives every object of every document, with lists unpacked. `file` names the text in messages. */
export function parseManifests(text: string, file: string): ManifestObject[] {
  // Files joined by `cat` keep their byte-order marks.
  const clean = text.replaceAll(/\r\n?/g, '\n').replaceAll(/^\uFEFF/gm, '');
  const lineCounter = new LineCounter();
  lineCounter.addNewLine(0);
  const at: Locator = (offset) => `${printable(file)}:${lineCounter.linePos(offset).line}`;
  const manifests: ManifestObject[] = [];
  for (const document of parseWithinLimits(clean, new Parser(lineCounter.addNewLine), at)) {
    const locate = (path: FieldPath): string => at(offsetOf(document, path));
    const [error] = document.errors;
    if (error) {
      const [start, , end] = document.range;
      const cause = pastingMistake(clean, start, end, at);
      throw invalid(cause ?? `${at(error.pos[0])}: not valid YAML: ${withoutQuotation(error.message)}`);
    }
    checkKeys(document, at);
    unpack(plainValue(document, locate([])), [], locate, manifests);
  }
  return manifests;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function invalid(message: string): RefloatError {
  return new RefloatError('InvalidRequest', message);
}

/** Tokens are counted before anything is parsed, nesting while it is, and aliases before any is expanded. */
function parseWithinLimits(text: string, parser: Parser, at: Locator): Document.Parsed[] {
  const tooMany = (what: string): RefloatError => new RefloatError('LimitExceeded', `${at(0)}: more than ${what}`);
  const tokens = new Lexer()
    .lex(text)
    .take(MAX_TOKENS + 1)
    .toArray();
  if (tokens.length > MAX_TOKENS) throw tooMany(`${MAX_TOKENS} YAML tokens; pass only the manifests that are needed`);
  function* parse(): Generator<CST.Token> {
    for (const token of tokens) {
      if (parser.stack.length > MAX_NESTING && parser.stack.filter(CST.isCollection).length > MAX_NESTING)
        throw tooDeep(at(parser.offset));
      yield* parser.next(token);
    }
    yield* parser.end();
  }
  const documents = [...new Composer(OPTIONS).compose(parse())];
  let aliases = 0;
  const countAlias = (): void => {
    if (++aliases > MAX_ALIASES) throw tooMany(`${MAX_ALIASES} YAML aliases`);
  };
  for (const document of documents) visit(document, { Alias: countAlias });
  return documents;
}

function tooDeep(place: string): RefloatError {
  return new RefloatError('LimitExceeded', `${place}: nested deeper than ${MAX_NESTING} levels`);
}

/** Finds what copying from a web page or a chat leaves behind, for which the parser's own message names no cause. */
function pastingMistake(text: string, start: number, end: number, at: Locator): string | undefined {
  const found = /^(?:```| *\u00a0)|[:-]\u00a0/m.exec(text.slice(start, end));
  if (found === null) return undefined;
  const what = found[0] === '```' ? 'remove the Markdown fence' : 'replace the no-break space with a plain one';
  return `${at(start + found.index)}: not valid YAML: ${what}`;
}

function withoutQuotation(message: string): string {
  return message.replace(/(: |(?<=escape sequence) |(?<=resolve tag)).*/s, '');
}

function checkKeys(document: Document, at: Locator): void {
  const anchors = new Set<string>();
  visit(document, (_, node) => {
    if (!isNode(node)) return;
    if (isAlias(node) && !anchors.has(node.source)) {
      throw invalid(`${at(node.range?.[0] ?? 0)}: a value that begins with "*" needs quotes, or an anchor to refer to`);
    }
    if (!isAlias(node) && node.anchor !== undefined) anchors.add(node.anchor);
    const seen = new Set<unknown>();
    for (const { key } of isMap(node) ? node.items : []) {
      const place = (): string => at((isNode(key) ? key : node).range?.[0] ?? 0);
      if (!isScalar(key))
        throw invalid(`${place()}: a field's name must be plain text; is this an unrendered template?`);
      if (seen.has(key.value)) {
        const hint =
          key.value === 'apiVersion' || key.value === 'kind' ? '; documents need a line "---" between them' : '';
        throw invalid(`${place()}: field ${quote(String(key.value))} is given twice${hint}`);
      }
      seen.add(key.value);
    }
  });
}

function plainValue(document: Document, place: string): unknown {
  let value: unknown;
  try {
    value = document.toJS({ maxAliasCount: MAX_ALIASES });
  } catch (error) {
    if (error instanceof RangeError) throw tooDeep(place);
    if (error instanceof ReferenceError) {
      throw new RefloatError('LimitExceeded', `${place}: YAML aliases expand more than ${MAX_ALIASES} times`);
    }
    throw invalid(`${place}: not valid YAML: ${withoutQuotation(messageOf(error))}`);
  }
  const visited = new Set<unknown>();
  const dropNulls = (part: unknown): void => {
    if (typeof part !== 'object' || part === null || visited.has(part)) return;
    visited.add(part);
    for (const [key, child] of Object.entries(part)) {
      if (child === null && isRecord(part)) delete part[key];
      else dropNulls(child);
    }
  };
  dropNulls(value);
  return value;
}

function unpack(value: unknown, base: FieldPath, locate: (path: FieldPath) => string, into: ManifestObject[]): void {
  if (value === null) return;
  if (base.length > MAX_NESTING) throw tooDeep(locate([]));
  if (!isRecord(value)) throw invalid(`${locate(base)}: this is not a Kubernetes object with apiVersion and kind`);
  if (typeof value.kind === 'string' && value.kind.endsWith('List') && Array.isArray(value.items)) {
    value.items.forEach((item, index) => unpack(item, [...base, 'items', index], locate, into));
  } else {
    into.push({ fields: value, locate: (path = []) => locate([...base, ...path]) });
  }
}

function offsetOf(document: Document, path: FieldPath): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) && node.items.find(({ key }) => isScalar(key) && String(key.value) === String(step));
    const item = isSeq(node) && typeof step === 'number' ? node.items[step] : undefined;
    const marker = pair ? pair.key : item;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = pair ? pair.value : item;
  }
  return offset;
}
