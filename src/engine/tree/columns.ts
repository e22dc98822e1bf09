/**
 * Growable storage outside the JavaScript heap. As objects, a million entries would take several hundred MiB more,
 * and the garbage collector would walk them again and again.
 */
import type { Hash } from 'node:crypto';

const PAGE_BITS = 12;
const PAGE_MASK = (1 << PAGE_BITS) - 1;

/** Numbers by index; unset ones are 0. */
export class Column {
  readonly #pages: (Float64Array | Int32Array | undefined)[] = [];
  readonly #Page: Float64ArrayConstructor | Int32ArrayConstructor;

  constructor(Page: Float64ArrayConstructor | Int32ArrayConstructor) {
    this.#Page = Page;
  }

  get(index: number): number {
    return this.#pages[index >>> PAGE_BITS]?.[index & PAGE_MASK] ?? 0;
  }

  set(index: number, value: number): void {
    if (value === 0 && !this.#pages[index >>> PAGE_BITS]) return;
    (this.#pages[index >>> PAGE_BITS] ??= new this.#Page(1 << PAGE_BITS))[index & PAGE_MASK] = value;
  }
}

const TEXT_PAGE_BYTES = 256 * 1024;

/** Strings by index, as UTF-8. */
export class TextColumn {
  readonly #pages: Buffer[] = [];
  readonly #page = new Column(Int32Array);
  readonly #end = new Column(Int32Array);
  #length = 0;
  #used = 0;

  push(text: string): void {
    const size = Buffer.byteLength(text);
    let page = this.#pages.at(-1);
    if (!page || this.#used + size > page.length) {
      page = Buffer.alloc(Math.max(size, TEXT_PAGE_BYTES));
      this.#pages.push(page);
      this.#used = 0;
    }
    this.#used += page.write(text, this.#used);
    this.#page.set(this.#length, this.#pages.length - 1);
    this.#end.set(this.#length++, this.#used);
  }

  get(index: number): string {
    const page = this.#page.get(index);
    const start = index > 0 && this.#page.get(index - 1) === page ? this.#end.get(index - 1) : 0;
    return this.#pages[page]!.toString('utf8', start, this.#end.get(index));
  }

  feed(hash: Hash): void {
    for (const page of this.#pages) hash.update(page);
  }
}

/** Values by index, of which few are distinct. */
export class InternedColumn<Value> {
  readonly #indexes = new Column(Int32Array);
  readonly #known = new Map<string, number>();
  readonly #values: Value[] = [];
  readonly #isSame: (a: Value, b: Value) => boolean;
  #last = 0;

  /** @param isSame a quick way past the lookup, as neighbours are mostly alike. */
  constructor(isSame: (a: Value, b: Value) => boolean) {
    this.#isSame = isSame;
  }

  set(index: number, value: Value): void {
    if (this.#values.length === 0 || !this.#isSame(value, this.#values[this.#last]!)) {
      const key = JSON.stringify(value);
      this.#last = this.#known.get(key) ?? this.#values.push(value) - 1;
      this.#known.set(key, this.#last);
    }
    this.#indexes.set(index, this.#last);
  }

  get(index: number): Value {
    return this.#values[this.#indexes.get(index)]!;
  }
}
