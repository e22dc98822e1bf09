/**
 * Streaming bzip2 on top of libbzip2 compiled to WebAssembly, which is several times as fast as the decoders written
 * in JavaScript but only takes whole streams.
 *
 * The blocks of a stream are independent, so each is cut out and given to the library as a stream of its own. A block
 * has no length and is not aligned to bytes: it is found by the 48-bit mark that opens the next one. That mark can
 * also occur inside a block, so a cut counts only when what lies before it decodes and passes its CRC.
 */
import Bzip2 from '@foxglove/wasm-bz2';
import { messageOf } from '../../api/errors.ts';
import { Damage } from './damage.ts';

const HEADER = /^BZh[1-9]/;
const HEADER_BYTES = 4;
const BLOCK_MARK = 0x3141_5926_5359;
const END_MARK = 0x1772_4538_5090;
const MARK_BITS = 48;
const CRC_BITS = 32;
/** 900,000 symbols of at most 20 bits, and their tables. */
const MAX_BLOCK_BYTES = 2_400_000;
/** Every five of 900,000 symbols can stand for a run of 259 bytes. */
const MAX_PLAIN_BLOCK_BYTES = 46_620_000;
/** One false mark in a block is rare, so more than this many mean damage. */
const MAX_FALSE_MARKS = 3;

/** For each place in a byte where the mark can start, the five whole bytes that follow that byte. */
const NEEDLES = Array.from({ length: 8 }, (_, shift) => {
  const shifted = Buffer.alloc(8);
  shifted.writeBigUInt64BE(BigInt(BLOCK_MARK) << BigInt(16 - shift));
  return shifted.subarray(1, 6);
});

let library: Promise<Bzip2> | undefined;

/** @throws Damage for bad data; what `tooLarge` gives when the output would pass `maxBytes`. */
export async function* bunzip(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  maxBytes: number,
  tooLarge: () => Error,
): AsyncGenerator<Uint8Array> {
  const stream = new BlockCutter(await (library ??= loadLibrary()), maxBytes, tooLarge);
  for await (const chunk of chunks) {
    for (const block of stream.push(chunk)) {
      yield block;
      // Decoding blocks the thread; let an abort and progress through.
      await new Promise(setImmediate);
    }
  }
  yield* stream.end();
}

/** The library's loader hooks the process's fatal errors, which are not its to handle. */
function loadLibrary(): Promise<Bzip2> {
  const emitter: NodeJS.EventEmitter = process;
  const events = ['uncaughtException', 'unhandledRejection'];
  const ours = new Set(events.flatMap((event) => emitter.listeners(event)));
  const loading = Bzip2.init();
  for (const event of events) {
    for (const listener of emitter.listeners(event))
      if (!ours.has(listener)) emitter.off(event, listener as () => void);
  }
  return loading;
}

class BlockCutter {
  readonly #library: Bzip2;
  readonly #tooLarge: () => Error;
  #roomBytes: number;
  #header: Buffer | undefined;
  /** The input from the byte in which the current block starts. Places in it are counted in bits. */
  #pending: Buffer = Buffer.alloc(0);
  #blockStart = HEADER_BYTES * 8;
  #searchFrom = this.#blockStart + 1;
  #falseMarks = 0;
  #streamCrc = 0;

  constructor(bzip2: Bzip2, maxBytes: number, tooLarge: () => Error) {
    this.#library = bzip2;
    this.#roomBytes = maxBytes;
    this.#tooLarge = tooLarge;
  }

  /** Yields the blocks that are complete with `chunk`. */
  *push(chunk: Uint8Array): Generator<Uint8Array> {
    this.#pending = Buffer.concat([this.#pending, chunk]);
    if (!this.#header) {
      if (this.#pending.length < HEADER_BYTES) return;
      if (!HEADER.test(this.#pending.toString('latin1', 0, HEADER_BYTES))) throw invalid('no header');
      this.#header = Buffer.from(this.#pending.subarray(0, HEADER_BYTES));
    }
    for (const mark of findMarks(this.#pending, this.#searchFrom)) {
      const block = this.#decodeUpTo(mark);
      if (block) yield block;
      else if (++this.#falseMarks > MAX_FALSE_MARKS) throw invalid('a block is damaged');
    }
    const doneBytes = Math.floor(this.#blockStart / 8);
    this.#pending = this.#pending.subarray(doneBytes);
    this.#blockStart -= doneBytes * 8;
    this.#searchFrom = Math.max(this.#blockStart, this.#pending.length * 8 - MARK_BITS) + 1;
    if (this.#pending.length > MAX_BLOCK_BYTES) throw invalid('a block has no end');
  }

  *end(): Generator<Uint8Array> {
    const latest = this.#pending.length * 8 - MARK_BITS - CRC_BITS;
    const mark = Array.from({ length: 8 }, (_, padding) => latest - padding).find(
      (bit) => bit >= this.#blockStart && readBits(this.#pending, bit, MARK_BITS) === END_MARK,
    );
    if (mark === undefined) throw invalid('unexpected end');
    if (mark > this.#blockStart) {
      const block = this.#decodeUpTo(mark);
      if (!block) throw invalid('a block is damaged');
      yield block;
    }
    if (readBits(this.#pending, mark + MARK_BITS, CRC_BITS) !== this.#streamCrc) throw invalid('incorrect CRC');
  }

  /** Decodes the current block on the guess that it ends at `end`, and if so moves past it. */
  #decodeUpTo(end: number): Uint8Array | undefined {
    if (!this.#header || end - this.#blockStart <= MARK_BITS + CRC_BITS) return undefined;
    const crc = readBits(this.#pending, this.#blockStart + MARK_BITS, CRC_BITS);
    const stream = asStream(this.#header, this.#pending, this.#blockStart, end, crc);
    let plain: Uint8Array;
    try {
      plain = this.#library.decompress(stream, Math.min(this.#roomBytes, MAX_PLAIN_BLOCK_BYTES) + 1);
    } catch (error) {
      if (messageOf(error).includes('BZ_OUTBUFF_FULL')) throw this.#tooLarge();
      if (/BZ_DATA_ERROR|BZ_UNEXPECTED_EOF/.test(messageOf(error))) return undefined;
      throw error;
    }
    this.#roomBytes -= plain.length;
    if (this.#roomBytes < 0) throw this.#tooLarge();
    this.#streamCrc = (((this.#streamCrc << 1) | (this.#streamCrc >>> 31)) ^ crc) >>> 0;
    this.#blockStart = end;
    this.#falseMarks = 0;
    return plain;
  }
}

/** In ascending order, the places from bit `from` on where a whole block mark lies. */
function findMarks(bytes: Buffer, from: number): number[] {
  const marks: number[] = [];
  for (const [shift, needle] of NEEDLES.entries()) {
    for (let at = bytes.indexOf(needle, Math.floor(from / 8) + 1); at >= 0; at = bytes.indexOf(needle, at + 1)) {
      const bit = (at - 1) * 8 + shift;
      const isWhole = bit >= from && bit + MARK_BITS <= bytes.length * 8;
      if (isWhole && readBits(bytes, bit, MARK_BITS) === BLOCK_MARK) marks.push(bit);
    }
  }
  return marks.sort((a, b) => a - b);
}

/** A stream of the one block between two bits. The CRC of such a stream is that of its block. */
function asStream(header: Buffer, bytes: Buffer, start: number, end: number, crc: number): Buffer {
  const wholeBytes = Math.floor((end - start) / 8);
  const oddBits = (end - start) % 8;
  const stream = Buffer.alloc(HEADER_BYTES + wholeBytes + Math.ceil((oddBits + MARK_BITS + CRC_BITS) / 8));
  header.copy(stream);
  const first = Math.floor(start / 8);
  const shift = start % 8;
  for (let i = 0; i < wholeBytes; i++) {
    stream[HEADER_BYTES + i] = ((bytes[first + i] ?? 0) << shift) | ((bytes[first + i + 1] ?? 0) >> (8 - shift));
  }
  const rest = (HEADER_BYTES + wholeBytes) * 8;
  writeBits(stream, rest, oddBits, readBits(bytes, end - oddBits, oddBits));
  writeBits(stream, rest + oddBits, MARK_BITS, END_MARK);
  writeBits(stream, rest + oddBits + MARK_BITS, CRC_BITS, crc);
  return stream;
}

function readBits(bytes: Buffer, start: number, width: number): number {
  let value = 0;
  for (let bit = start; bit < start + width; bit++)
    value = value * 2 + (((bytes[bit >> 3] ?? 0) >> (7 - (bit & 7))) & 1);
  return value;
}

/** The bits must be zero before. */
function writeBits(bytes: Buffer, start: number, width: number, value: number): void {
  for (let bit = start + width - 1, rest = value; bit >= start; bit--, rest = Math.floor(rest / 2)) {
    bytes[bit >> 3] = (bytes[bit >> 3] ?? 0) | ((rest % 2) << (7 - (bit & 7)));
  }
}

function invalid(why: string): Damage {
  return new Damage(`is not valid bzip2 (${why})`);
}
