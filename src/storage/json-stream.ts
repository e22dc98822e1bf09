/**
 * Reads a JSON object that is too large to hold. The items of chosen top-level arrays, and the members of chosen
 * top-level objects, are handed over one by one; the other fields are returned at the end.
 *
 * The scanner only finds where items end, and `JSON.parse` checks and builds them a batch at a time. On a manifest of
 * a million files that is about three times as fast as @streamparser/json, in the same memory.
 */
import { isUtf8 } from 'node:buffer';
import { formatBytes, quote } from '../api/text.ts';

export type JsonProblem = 'invalid' | 'truncated' | 'limit';

export interface JsonStreamOptions {
  /** What a callback throws ends the scan and is thrown as it is. */
  arrays?: Readonly<Record<string, (item: unknown) => void>>;
  objects?: Readonly<Record<string, (key: string, value: unknown) => void>>;
  /** The limit for one item or member. */
  maxItemBytes: number;
  /** The limit for all fields that are not streamed, together. The default is 16 MiB. */
  maxRestBytes?: number;
  /** Makes the error to throw. `detail` continues a sentence about the document, such as `is cut short`. */
  fail(problem: JsonProblem, detail: string): Error;
}

const BATCH_BYTES = 64 * 1024;
const MAX_DEPTH = 64;
const BOM = [0xef, 0xbb, 0xbf];
const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** The field being streamed. Offsets count from the start of the document. */
interface List {
  name: string;
  onItem: ((item: unknown) => void) | undefined;
  onMember: ((key: string, value: unknown) => void) | undefined;
  itemStart: number;
  /** Items that have ended and are not yet parsed. */
  waiting: number;
  colons: number[];
  empty: boolean;
}

export class JsonScanner {
  readonly #options: JsonStreamOptions;
  readonly #fields = new Map<string, unknown>();
  /** The input from offset `#unparsedStart` to the end of the last chunk. */
  #unparsed: Buffer[] = [];
  #unparsedStart = 0;
  #offset = 0;
  #depth = 0;
  #inString = false;
  #escaped = false;
  #ended = false;
  #bomBytes = 0;
  #restBytes = 0;
  /** Arrays and objects in the current item. Each takes some fifty bytes of memory for two of input. */
  #containers = 0;
  #list: List | undefined;
  #afterList = false;

  constructor(options: JsonStreamOptions) {
    this.#options = options;
  }

  /** Calls back for every item that ends in this chunk. The chunk must not be changed afterwards. */
  write(input: Uint8Array): void {
    const chunk = Buffer.from(input.buffer, input.byteOffset, input.length);
    const { length } = chunk;
    const base = this.#offset;
    this.#unparsed.push(chunk);
    let inString = this.#inString;
    let at = this.#escaped ? 1 : 0;
    while (at < length) {
      if (inString) {
        while (at < length) {
          const byte = chunk[at++];
          if (byte === BACKSLASH) at++;
          else if (byte === QUOTE) {
            inString = false;
            break;
          }
        }
        continue;
      }
      const byte = chunk[at] ?? 0;
      if (this.#depth === 0) this.#outside(byte, base + at);
      else if (byte === QUOTE) inString = true;
      else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) this.#open(byte, base + at);
      else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) this.#close(byte, base + at);
      else if (this.#depth <= 2 && (byte === COMMA || byte === COLON)) this.#separate(byte, base + at);
      at++;
    }
    this.#inString = inString;
    this.#escaped = at > length;
    this.#offset += length;

    const list = this.#list;
    if (!list) return this.#checkRest(this.#offset - this.#unparsedStart);
    if (list.waiting > 0) this.#flush(list, list.itemStart - 1);
    this.#checkItem(list, this.#offset);
  }

  /** The fields that were not streamed. A streamed field that was present is there too, but empty. */
  end(): Record<string, unknown> {
    if (!this.#ended) throw this.#options.fail('truncated', this.#offset === 0 ? 'is empty' : 'is cut short');
    return Object.fromEntries(this.#fields);
  }

  #outside(byte: number, at: number): void {
    if (byte === OPEN_OBJECT && !this.#ended && this.#bomBytes % BOM.length === 0) {
      this.#take(at);
      this.#depth = 1;
    } else if (at === this.#bomBytes && byte === BOM[at]) this.#bomBytes++;
    else if (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09) {
      throw this.#options.fail('invalid', this.#ended ? 'goes on after its end' : 'is not a JSON object');
    }
  }

  #open(byte: number, at: number): void {
    const { maxItemBytes } = this.#options;
    if (++this.#depth > MAX_DEPTH) throw this.#options.fail('limit', `nests deeper than ${MAX_DEPTH} levels`);
    if (++this.#containers > 65_536 && this.#containers > maxItemBytes / 64) {
      throw this.#options.fail('limit', 'has an entry with too many arrays and objects');
    }
    if (this.#depth > 2) return;

    if (this.#afterList) throw this.#syntax();
    const { arrays = {}, objects = {} } = this.#options;
    const [name = ''] = Object.keys(this.#parse('{', this.#peek(at), '[]}') as object);
    const onItem = byte === OPEN_ARRAY && Object.hasOwn(arrays, name) ? arrays[name] : undefined;
    const onMember = byte === OPEN_OBJECT && Object.hasOwn(objects, name) ? objects[name] : undefined;
    if (!onItem && !onMember) return;
    this.#setField(name, onItem ? [] : {});
    this.#take(at);
    this.#list = { name, onItem, onMember, itemStart: at + 1, waiting: 0, colons: [], empty: true };
  }

  #close(byte: number, at: number): void {
    const list = this.#list;
    if (--this.#depth === 0) {
      if (byte !== CLOSE_OBJECT) throw this.#syntax();
      this.#endField(at, this.#fields.size === 0);
      this.#ended = true;
    } else if (this.#depth === 1 && list) {
      if (byte !== (list.onItem ? CLOSE_ARRAY : CLOSE_OBJECT)) throw this.#syntax();
      if (list.empty && isBlank(this.#peek(at))) this.#take(at);
      else {
        this.#endItem(list, at);
        this.#flush(list, at);
      }
      this.#list = undefined;
      this.#afterList = true;
    }
  }

  #separate(byte: number, at: number): void {
    const list = this.#list;
    if (!list) {
      if (byte === COMMA && this.#depth === 1) this.#endField(at, false);
    } else if (byte === COLON) {
      if (!list.onMember || list.colons.push(at) !== list.waiting + 1) throw this.#syntax();
    } else {
      this.#endItem(list, at);
      if (at - this.#unparsedStart >= BATCH_BYTES) this.#flush(list, at);
    }
  }

  #endItem(list: List, at: number): void {
    this.#checkItem(list, at);
    list.itemStart = at + 1;
    list.empty = false;
    list.waiting++;
    this.#containers = 0;
    if (list.onMember && list.colons.length < list.waiting) throw this.#syntax();
  }

  /** Parses the items before the separator at `end`. */
  #flush(list: List, end: number): void {
    const { onItem, onMember, waiting } = list;
    const start = this.#unparsedStart;
    const bytes = this.#take(end);
    list.waiting = 0;
    // Members are read as a flat array: an object would hide a repeated key, and reorder numeric ones.
    for (const colon of list.colons.splice(0, waiting)) bytes[colon - start] = COMMA;
    const values = this.#parse('[', bytes, ']') as unknown[];
    if (values.length !== (onMember ? 2 * waiting : waiting)) throw this.#syntax();
    if (onItem) for (const value of values) onItem(value);
    for (let index = 0; onMember && index < values.length; index += 2) {
      const key = values[index];
      if (typeof key !== 'string') throw this.#syntax();
      onMember(key, values[index + 1]);
    }
  }

  #endField(at: number, mayBeBlank: boolean): void {
    this.#checkRest(at - this.#unparsedStart);
    const bytes = this.#take(at);
    this.#restBytes += bytes.length;
    if (this.#afterList) {
      if (!isBlank(bytes)) throw this.#syntax();
      this.#afterList = false;
      return;
    }
    const [field] = Object.entries(this.#parse('{', bytes, '}') as object);
    if (!field) {
      if (mayBeBlank) return;
      throw this.#syntax();
    }
    const [name, value] = field as [string, unknown];
    const { arrays = {}, objects = {} } = this.#options;
    if (value !== null && (Object.hasOwn(arrays, name) || Object.hasOwn(objects, name))) {
      const kind = Object.hasOwn(arrays, name) ? 'an array' : 'an object';
      throw this.#options.fail('invalid', `has a field ${quote(name)} that is not ${kind}`);
    }
    this.#setField(name, value);
  }

  #setField(name: string, value: unknown): void {
    if (this.#fields.has(name)) throw this.#options.fail('invalid', `has the field ${quote(name)} twice`);
    this.#fields.set(name, value);
  }

  /** A copy of the unparsed input before offset `end`. */
  #peek(end: number): Buffer {
    return Buffer.concat(this.#unparsed, end - this.#unparsedStart);
  }

  /** Like `peek`, and drops that input and the separator at `end`, which lies in the last chunk. */
  #take(end: number): Buffer {
    const bytes = this.#peek(end);
    const last = this.#unparsed.pop() ?? bytes;
    const lastStart = this.#unparsed.reduce((offset, part) => offset + part.length, this.#unparsedStart);
    this.#unparsed = [last.subarray(end + 1 - lastStart)];
    this.#unparsedStart = end + 1;
    return bytes;
  }

  #parse(before: string, bytes: Buffer, after: string): unknown {
    // Decoding would replace the bad bytes, and so rename a file without a word.
    if (!isUtf8(bytes)) throw this.#options.fail('invalid', 'is not valid UTF-8');
    try {
      return JSON.parse(before + bytes.toString() + after);
    } catch {
      throw this.#syntax();
    }
  }

  #checkItem(list: List, end: number): void {
    const { maxItemBytes } = this.#options;
    if (end - list.itemStart <= maxItemBytes) return;
    throw this.#options.fail('limit', `has an entry of ${quote(list.name)} that is over ${formatBytes(maxItemBytes)}`);
  }

  #checkRest(moreBytes: number): void {
    const { maxRestBytes = 16 * 1024 * 1024 } = this.#options;
    if (this.#restBytes + moreBytes <= maxRestBytes) return;
    throw this.#options.fail('limit', `has over ${formatBytes(maxRestBytes)} outside its lists`);
  }

  #syntax(): Error {
    return this.#options.fail('invalid', 'is not valid JSON');
  }
}

function isBlank(bytes: Buffer): boolean {
  return !/[^ \t\r\n]/.test(bytes.toString('latin1'));
}

/** Scans a whole stream. `afterChunk` is awaited before more is read, which gives the caller back-pressure. */
export async function scanJson(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  options: JsonStreamOptions & { afterChunk?: () => Promise<void> | void },
): Promise<Record<string, unknown>> {
  const scanner = new JsonScanner(options);
  for await (const chunk of chunks) {
    scanner.write(chunk);
    await options.afterChunk?.();
  }
  return scanner.end();
}
