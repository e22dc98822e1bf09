import { Readable } from 'node:stream';

/** Runs `work` on several items at once and yields the results in the items' order. */
export function mapConcurrently<T, R>(
  items: Iterable<T>,
  concurrency: number,
  work: (item: T) => Promise<R>,
): AsyncIterable<R> {
  return Readable.from(items).map((item: T) => work(item), { concurrency });
}
