import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/**
 * The folder with a format's sample archives, or `undefined` where there is none. Other people wrote these archives, so
 * they are kept beside the project and not in it.
 */
export function corpusOf(format: string) {
  const dir = fileURLToPath(new URL(`../../../shared/corpus/${format}`, import.meta.url));
  return existsSync(dir) ? dir : undefined;
}
