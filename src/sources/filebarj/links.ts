/** The text of a symlink is stored like the content of a file, but the engine needs it to plan. */
import { isUtf8 } from 'node:buffer';
import { RefloatError, withMessage } from '../../api/errors.ts';
import { quote } from '../../api/text.ts';
import type { Piece, PieceReader } from '../../engine/source.ts';
import { isAboutData } from './damage.ts';
import type { Content, PathRecord } from './locate.ts';
import { decodeLinkText } from './paths.ts';

/** The longest path that Windows allows. Linux stops at 4,095. */
const MAX_LINK_BYTES = 32_767;

export function isSymlink({ record }: PathRecord): boolean {
  return record.type === 'SYMBOLIC_LINK';
}

/**
 * @param found In the order of their data.
 * @param onDamage Takes, in place of a throw, why a link's text cannot be had.
 */
export async function readLinkTexts(
  reader: PieceReader,
  found: Content[],
  onDamage?: (content: Content, why: string) => void,
): Promise<Map<Piece, string>> {
  const texts = new Map<Piece, string>();
  const links = found.flatMap((content) => {
    const path = content.items.find(isSymlink)?.path;
    return path && content.piece && content.lost === undefined ? [{ path, piece: content.piece, content }] : [];
  });
  const read = async ({ path, piece, content }: (typeof links)[number]): Promise<void> => {
    try {
      texts.set(piece, await readLinkText(reader, path, piece));
    } catch (error) {
      if (!onDamage || !isAboutData(error)) throw error;
      onDamage(content, error.message);
    }
  };
  reader.expect(links.map(({ piece }) => piece));
  for (let at = 0; at < links.length; at += reader.concurrency) {
    await Promise.all(links.slice(at, at + reader.concurrency).map(read));
  }
  return texts;
}

async function readLinkText(reader: PieceReader, path: string, piece: Piece): Promise<string> {
  const symlink = `symlink ${quote(path)}`;
  if ((piece.sizeBytes ?? 0) > MAX_LINK_BYTES) {
    throw new RefloatError('LimitExceeded', `the text of ${symlink} is longer than ${MAX_LINK_BYTES} bytes`);
  }
  let parts: Uint8Array[] = [];
  try {
    if (piece.sizeBytes !== 0)
      await reader.read(piece, { write: (bytes) => parts.push(bytes), reset: () => (parts = []) });
  } catch (error) {
    throw isAboutData(error) ? withMessage(error, `${symlink}: ${error.message}`) : error;
  }
  const text = Buffer.concat(parts);
  if (text.length === 0 || text.includes(0) || !isUtf8(text)) {
    throw new RefloatError('ManifestInvalid', `the content stored for ${symlink} is not a path`);
  }
  return decodeLinkText(text);
}
