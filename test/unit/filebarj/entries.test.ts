import { appendFileSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { type PathStyle, decodePath, pathStyleOf } from '../../../src/sources/filebarj/paths.ts';
import {
  archiveOf,
  contentOf,
  fixture,
  fixtureCopy,
  flipByte,
  load,
  recordOf,
  sha256,
  timeOf,
} from '../../support/filebarj-archives.ts';

const failure = (reason: string, message: RegExp) => ({ reason, message: expect.stringMatching(message) });

describe('paths', () => {
  const modern = pathStyleOf('1.8.69', 'Linux');
  const old = pathStyleOf('0.9.3', undefined);
  test.each<[string, PathStyle, string]>([
    ['file:///srv/a b/100%25#?+', modern, '/srv/a b/100%25#?+'],
    ['file:///srv/a%20b/c+d%C3%A9/', old, '/srv/a b/c+dé'],
    ['file:///srv/a%20b', pathStyleOf('0.10.0', undefined), '/srv/a%20b'],
    ['file:///srv/line\nbreak:colon', modern, '/srv/line\nbreak:colon'],
    ['file:///C:/dir/x', pathStyleOf('1.0.0', 'Windows 11'), 'C:/dir/x'],
    ['file:/C:/dir/', old, 'C:/dir'],
    ['file:///C:/dir', modern, '/C:/dir'],
    ['file:///', modern, '/'],
  ])('%j is read as written by its release', (uri, style, path) => {
    expect(decodePath(uri, style)).toBe(path);
  });

  test.each([
    'file:///data/../etc/x',
    'file:///data/./x',
    'file:///data/%2e%2e/x',
    'file:///data/%00',
    'file:///data/%zz',
    'file:x',
    '/data/x',
  ])('refuses %j', async (uri) => {
    const archives = await archiveOf(
      { x: 'x' },
      {
        editManifest(manifest) {
          manifest.app_version = '0.9.0';
          recordOf(manifest, '/data/x').path = uri;
        },
      },
    );
    await expect(load(archives)).rejects.toMatchObject(failure('ManifestInvalid', /path/));
  });
});

describe('records', () => {
  test('a changed file has the size and hash of what was stored, and a warning', async () => {
    const archives = await archiveOf(
      { log: 'longer by now' },
      {
        editManifest: (manifest) =>
          Object.assign(recordOf(manifest, '/data/log'), {
            original_size: 2,
            original_hash: sha256('lo'),
            error: 'changed',
          }),
      },
    );
    const { files, snapshot } = await load(archives);
    expect(files).toMatchObject([
      { sizeBytes: 13, pieces: [{ sizeBytes: 13, digest: `sha256:${sha256('longer by now')}` }] },
    ]);
    expect([snapshot.changed?.paths, snapshot.unreadable?.paths]).toEqual([['/data/log'], []]);
  });

  test('deleted and special files are left out, and the special ones are never deleted', async () => {
    const archives = await archiveOf(
      { pipe: '', old: 'x', bare: 'x' },
      {
        editManifest(manifest) {
          recordOf(manifest, '/data/pipe').file_type = 'OTHER';
          recordOf(manifest, '/data/old').status = 'DELETED';
          delete recordOf(manifest, '/data/bare').archive_metadata_id;
        },
      },
    );
    const { files, snapshot } = await load(archives);
    expect(files).toMatchObject([{ path: '/data/bare', lost: 'the manifest does not say where its content is' }]);
    expect(snapshot.warnings).toEqual([{ count: 1, message: expect.stringMatching(/pipes.*"\/data\/pipe"/) }]);
    expect(['/data/pipe', '/data/old'].map((path) => snapshot.covers!(path, 'file'))).toEqual([false, true]);
  });

  test('a file and a symlink may share their content', async () => {
    const archives = await archiveOf(
      { file: 'target', link: { link: 'other' } },
      {
        editManifest(manifest) {
          recordOf(manifest, '/data/link').archive_metadata_id = recordOf(manifest, '/data/file').archive_metadata_id;
        },
      },
    );
    const { entries, files, reader } = await load(archives);
    expect(entries).toContainEqual(expect.objectContaining({ path: '/data/link', linkText: 'target' }));
    expect(String(await contentOf(await reader(), files[0]))).toBe('target');
  });

  test('files come in the order of their data', async () => {
    const archives = await archiveOf(
      { a: '1', b: '2', c: '3' },
      {
        editManifest: (manifest) => (manifest.files = Object.fromEntries(Object.entries(manifest.files).reverse())),
      },
    );
    expect((await load(archives)).files.map(({ path }) => path)).toEqual(['/data/a', '/data/b', '/data/c']);
  });

  test('warns when nothing can prove the content', async () => {
    const { snapshot } = await load(await archiveOf({ a: '1', b: '2' }, { hash: 'NONE', compression: 'NONE' }));
    expect(snapshot.warnings).toEqual([{ count: 2, message: expect.stringContaining('only their length is checked') }]);
    expect((await load(fixture('hash-none'))).snapshot.warnings).toEqual([]);
  });

  test('a symlink needs its content at once, unless it is not wanted', async () => {
    const archives = await archiveOf({ a: 'a', link: { link: 'a' } }, { compression: 'NONE' });
    flipByte(join(archives.dir, `${archives.stem}.00001.cargo`), 1);
    await expect(load(archives)).rejects.toMatchObject(
      failure('ChunkDamaged', /^symlink "\/data\/link": .*00001.cargo" fails its SHA256 hash/),
    );
    rmSync(join(archives.dir, `${archives.stem}.00001.cargo`));
    await expect(load(archives)).rejects.toMatchObject(failure('ChunkMissing', /^symlink "\/data\/link": chunk file/));
    expect((await load(archives, undefined, (path) => path !== '/data/link')).entries).toHaveLength(3);
  });
});

describe('indexes and chunk files', () => {
  test('reads version 1 of the index', async () => {
    const editIndex = (text: string) => text.replaceAll('.chunk.', '.cnunk.').replace('version:2\n', '');
    const { files, reader } = await load(await archiveOf({ a: 'one' }, { editIndex, chunkBytes: 16 }));
    expect(String(await contentOf(await reader(), files[0]))).toBe('one');
  });

  test.each<[string, (text: string) => string, RegExp]>([
    ['no footer', (text) => text.slice(0, text.indexOf('last.chunk')), /lacks max.chunk.size in its footer/],
    ['a lost entry', (text) => text.replaceAll(/^00000002.*\n/gm, ''), /lacks entry 2/],
    ['a wrong total', (text) => text.replace('total.size:', 'total.size:1'), /footer that does not fit/],
    ['a later version', (text) => text.replace('version:2', 'version:3'), /unknown version "3"/],
    [
      'a negative size',
      (text) => text.replace('content.orig.size:', 'content.orig.size:-'),
      /"-1" as content.orig.size in entry 2/,
    ],
    [
      'overlapping entries',
      (text) => text.replace(/(3.content.abs.start.idx:)\d+/, '$10'),
      /offsets out of order in entry 3/,
    ],
    ['no hash', (text) => text.replace(/(content.orig.hash:)\w+/, '$1null'), /"null" in place of a SHA256 hash/],
    ['a sealed entry', (text) => text.replace('2.encrypt:false', '2.encrypt:true'), /disagree on whether/],
  ])('refuses an index with %s', async (_, editIndex, message) => {
    const loading = load(await archiveOf({ a: '1', b: '2' }, { editIndex }));
    await expect(loading).rejects.toMatchObject(failure('ManifestInvalid', message));
    await expect(loading).rejects.toThrow(/^index "app-1790000000.index.cargo"/);
  });

  test.each(['SHA256', 'NONE'] as const)('a damaged size does not empty a file, with hash %s', async (hash) => {
    const editIndex = (text: string) => text.replace('content.orig.size:1', 'content.orig.size:0');
    await expect(load(await archiveOf({ a: '1' }, { editIndex, hash }))).rejects.toMatchObject(
      failure('ManifestInvalid', /whether "\/data\/a" is empty/),
    );
    expect((await load(await archiveOf({ a: '' }, { hash, encrypted: true }))).files).toMatchObject([{ sizeBytes: 0 }]);
  });

  test('trusts an encrypted index only once its tag has passed', async () => {
    const sealed = fixtureCopy('encrypted');
    flipByte(join(sealed.dir, 'sealed-1797855172.index.cargo'), -1);
    await expect(load(sealed)).rejects.toMatchObject(
      failure('ManifestInvalid', /"sealed-1797855172.index.cargo" fails its authentication tag/),
    );
  });

  test('opens only the indexes that wanted files need', async () => {
    const full = await archiveOf({ old: 'old' });
    await archiveOf(
      { new: 'new' },
      {
        to: full.dir,
        after: full,
        editManifest(manifest) {
          Object.assign(manifest.archive_entries, full.manifest.archive_entries);
          manifest.files.old = recordOf(full.manifest, '/data/old');
        },
      },
    );
    rmSync(join(full.dir, `${full.stem}.index.cargo`));
    await expect(load(full)).rejects.toMatchObject(failure('ChunkMissing', /"app-1790000000.index.cargo" is missing/));
    const { files } = await load(full, undefined, (path) => path === '/data/new');
    expect(files.filter(({ lost }) => !lost).map(({ path }) => path)).toEqual(['/data/new']);
  });

  test('a missing chunk file costs only the files in it', async () => {
    const archives = await archiveOf({ a: 'aaaa', b: 'bbbb', c: 'cccc' }, { compression: 'NONE', chunkBytes: 4 });
    rmSync(join(archives.dir, `${archives.stem}.00002.cargo`));
    const lost = (await load(archives)).files.filter((file) => file.lost);
    expect(lost).toMatchObject([
      { path: '/data/b', lost: expect.stringContaining('"app-1790000000.00002.cargo" is missing') },
    ]);
  });

  test('what lies before the cut in a short chunk file can be had', async () => {
    const archives = await archiveOf({ a: 'aaaa', b: 'bbbb' });
    const chunk = join(archives.dir, `${archives.stem}.00001.cargo`);
    truncateSync(chunk, statSync(chunk).size - 1);
    await expect(load(archives)).rejects.toMatchObject(
      failure('ChunkDamaged', /00001.cargo" is cut short: it has 107 bytes instead of 108, and "\/data\/b" needs it/),
    );
    const { files, reader } = await load(archives, undefined, (path) => path === '/data/a');
    expect(
      String(
        await contentOf(
          await reader(),
          files.find(({ lost }) => !lost)!,
        ),
      ),
    ).toBe('aaaa');
  });

  test('with nothing to prove the content, a chunk file must have its exact size', async () => {
    const archives = await archiveOf({ a: 'aaaa' }, { compression: 'NONE', hash: 'NONE' });
    appendFileSync(join(archives.dir, `${archives.stem}.00001.cargo`), '\n');
    await expect(load(archives)).rejects.toMatchObject(failure('ChunkDamaged', /is too long/));
  });

  test('needs no chunk file for an empty part at the very end', async () => {
    const { files } = await load(await archiveOf({ a: 'aaaa', empty: '' }, { compression: 'NONE', chunkBytes: 4 }));
    expect(files.at(-1)).toEqual(expect.objectContaining({ path: '/data/empty', sizeBytes: 0, pieces: [] }));
    expect(files.some(({ lost }) => lost)).toBe(false);
  });
});

describe('limits', () => {
  test.each([
    ['manifest', '{"files":{"a":' + '['.repeat(100), /nests deeper/],
    ['index', 'x'.repeat(100_000), /line of over 4096 bytes/],
    ['index', `${'#'.repeat(4000)}\n`.repeat(8000), /expands to over/],
  ])('refuses an oversized %s', async (kind, text, message) => {
    const example = fixtureCopy('dir-example');
    writeFileSync(join(example.dir, `example-1797855123.${kind}.cargo`), gzipSync(text));
    await expect(load(example, timeOf(1797855123))).rejects.toMatchObject(failure('LimitExceeded', message));
  });

  test('refuses a symlink that is longer than any path', async () => {
    const archives = await archiveOf(
      { link: 'x'.repeat(40_000) },
      {
        editManifest: (manifest) => (recordOf(manifest, '/data/link').file_type = 'SYMBOLIC_LINK'),
      },
    );
    await expect(load(archives)).rejects.toMatchObject(failure('LimitExceeded', /symlink "\/data\/link"/));
  });

  test('bytes after the gzip stream do not hide its end', async () => {
    const example = fixtureCopy('dir-example');
    const path = join(example.dir, 'example-1797855123.manifest.cargo');
    writeFileSync(path, Buffer.concat([readFileSync(path), gzipSync('{}')]));
    await expect(load(example)).rejects.toMatchObject(failure('ManifestInvalid', /goes on after its end/));
  });
});
