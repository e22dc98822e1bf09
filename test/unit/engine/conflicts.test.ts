import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BACKUP_TIME, FOLDER, MemorySource, contents, modeOf, plant, run, traces } from './harness.ts';

describe('a folder in which files changed, were renamed and appeared', () => {
  const backup = { '/dir/a.txt': 'a1', '/dir/b.txt': 'b1' };
  const live = { '/dir/b.txt': 'b2', '/dir/c.txt': 'a2', '/dir/d.txt': 'd', '/beside.txt': 'mine' };
  const overwrite = { onConflict: 'Overwrite' };

  test.each([
    { options: {}, after: live, changes: ['Create /dir/a.txt', 'Conflict /dir/b.txt'] },
    { options: overwrite, after: { ...live, ...backup }, changes: ['Create /dir/a.txt', 'Update /dir/b.txt'] },
    {
      options: { ...overwrite, deleteMissing: true },
      after: { ...backup, '/beside.txt': 'mine' },
      changes: ['Create /dir/a.txt', 'Update /dir/b.txt', 'Delete /dir/c.txt', 'Delete /dir/d.txt'],
    },
    {
      options: { ...overwrite, deleteMissing: true, includePaths: ['/dir/a.txt'] },
      after: { ...live, '/dir/a.txt': 'a1' },
      changes: ['Create /dir/a.txt'],
    },
  ])('with $options comes to $changes, as its dry run said', async ({ options, after, changes }) => {
    const dir = plant(live);
    const before = traces(dir);
    const planned = await run(backup, dir, { ...options, dryRun: true });
    expect(traces(dir)).toEqual(before);
    const outcome = await run(backup, dir, options);
    expect(contents(dir)).toEqual(after);
    expect(outcome.result!.changes.map(({ action, path }) => `${action} ${path}`)).toEqual(changes);
    expect(planned.result).toEqual(outcome.result);
  });

  test('is refused by default, naming the file', async () => {
    expect(await run(backup, plant(live))).toMatchObject({
      reason: 'Conflict',
      message: expect.stringContaining('/dir/b.txt'),
    });
  });
});

describe('what is written between the plan and the commit', () => {
  const once = (action) => {
    let done = false;
    return { beforeCommit: async () => void (done ||= (action(), true)) };
  };

  test.each(['/dir/new', '/fresh/new'])('is a conflict at %s', async (path) => {
    const dir = plant({ '/dir': FOLDER });
    const outcome = await run(
      { '/dir/new': 'old', '/fresh/new': 'old' },
      dir,
      {},
      once(() => plant({ [path]: 'app' }, dir)),
    );
    expect(outcome.reason).toBe('Conflict');
    expect(contents(dir)).toEqual({ ...(path === '/fresh/new' && { '/dir': FOLDER }), [path]: 'app' });
  });

  test('is a conflict in a file that was equal, even with its old size and time', async () => {
    const dir = plant({ '/a': { content: 'old', mtimeMs: BACKUP_TIME } });
    const rewrite = once(() => plant({ '/a': { content: 'new', mtimeMs: BACKUP_TIME } }, dir));
    await expect.poll(() => Date.now() - fs.statSync(`${dir}/a`).ctimeMs).toBeGreaterThan(20);
    expect((await run({ '/a': 'old', '/b': 'b' }, dir, {}, rewrite)).reason).toBe('Conflict');
    expect(contents(dir)).toEqual({ '/a': 'new' });
  });

  test('is kept by KeepNewer, and nothing is downloaded twice', async () => {
    const dir = plant({ '/a': { content: 'stale', mtimeMs: 0 } });
    const source = new MemorySource({ '/a': 'aaa', '/b': 'bbb' });
    const outcome = await run(
      source,
      dir,
      { onConflict: 'KeepNewer' },
      once(() => plant({ '/a': 'fresh' }, dir)),
    );
    expect(outcome.result).toMatchObject({ kept: 1, created: 1 });
    expect(contents(dir)).toEqual({ '/a': 'fresh', '/b': 'bbb' });
    expect(source.reads).toHaveLength(2);
  });

  test('saves a folder that was empty from being replaced', async () => {
    const dir = plant({ '/a': FOLDER });
    const outcome = await run(
      { '/a': 'file' },
      dir,
      { onConflict: 'Overwrite' },
      once(() => plant({ '/a/x': 'app' }, dir)),
    );
    expect(outcome.reason).toBe('Conflict');
    expect(contents(dir)).toEqual({ '/a/x': 'app' });
  });

  test('cannot lead the commit out of the target through a symlink', async () => {
    const [dir, outside] = [plant({ '/dir': FOLDER }), plant()];
    const swap = once(() => (fs.rmdirSync(`${dir}/dir`), fs.symlinkSync(outside, `${dir}/dir`)));
    expect((await run({ '/dir/a': 'a' }, dir, {}, swap)).reason).toBe('Conflict');
    expect(contents(outside)).toEqual({});
  });

  test('ends the run if it never stops', async () => {
    const dir = plant({ '/dir/log': '' });
    const beforeCommit = async () => fs.appendFileSync(`${dir}/dir/log`, 'x');
    const outcome = await run({ '/dir/a': 'a' }, dir, { deleteMissing: true }, { beforeCommit });
    expect(outcome).toMatchObject({ reason: 'Conflict', message: expect.stringContaining('/dir/log') });
    expect(contents(dir)).toEqual({ '/dir/log': 'xxx' });
  });
});

describe('a file that has a hard link elsewhere', () => {
  test.each([
    ['other content', { content: 'new' }],
    ['another mode', { content: 'old', mode: 0o600 }],
  ])('is replaced, not written through, for %s', async (_, node) => {
    const [dir, outside] = [plant(), plant({ '/twin': { content: 'old', mode: 0o644 } })];
    fs.linkSync(`${outside}/twin`, `${dir}/a`);
    expect((await run({ '/a': node }, dir, { onConflict: 'Overwrite' })).result).toMatchObject({ updated: 1 });
    expect([contents(dir), modeOf(`${dir}/a`)]).toEqual([{ '/a': node.content }, node['mode'] ?? 0o644]);
    expect([contents(outside), modeOf(`${outside}/twin`)]).toEqual([{ '/twin': 'old' }, 0o644]);
  });
});

describe('deleteMissing', () => {
  const options = { deleteMissing: true };

  test.each([
    ['entries with only the root in common', { '/a/x': 'x', '/b/y': 'y' }],
    ['an empty backup', {}],
    ['a backup of an empty folder', { '/a': FOLDER }],
  ])('needs include paths for %s', async (_, backup) => {
    const dir = plant({ '/a/mine': 'mine' });
    expect((await run(backup, dir, options)).reason).toBe('DeletionScopeRequired');
    expect(contents(dir)).toEqual({ '/a/mine': 'mine' });
  });

  test("spares the root's lost+found, but no other", async () => {
    const dir = plant({ '/lost+found/#12': 'x', '/sub/lost+found/y': 'y' });
    await run({ '/srv/a': 'a' }, dir, { ...options, pathMappings: [{ from: '/srv', to: '/' }] });
    expect(contents(dir)).toEqual({ '/a': 'a', '/lost+found/#12': 'x' });
  });

  test('spares what the backup did not cover, and what lies beside its roots', async () => {
    const snapshot = { roots: ['/srv/a'], covers: (path) => !path.includes('secret') };
    const dir = plant({ '/srv/a/old/secret': 's', '/srv/a/old/junk': 'j', '/srv/b/file': 'f' });
    await run(new MemorySource({ '/srv/a/x': 'x' }, { snapshot }), dir, { ...options, includePaths: ['/srv'] });
    expect(contents(dir)).toEqual({ '/srv/a/x': 'x', '/srv/a/old/secret': 's', '/srv/b/file': 'f' });
  });

  test('spares the original place of what a mapping moved', async () => {
    const dir = plant({ '/dir/sub/b': 'original', '/dir/junk': 'j', '/moved/junk': 'j' });
    await run({ '/dir/a': 'a', '/dir/sub/b': 'b' }, dir, {
      ...options,
      pathMappings: [{ from: '/dir/sub', to: '/moved' }],
    });
    expect(contents(dir)).toEqual({ '/dir/a': 'a', '/dir/sub/b': 'original', '/moved/b': 'b' });
  });

  test("spares another mapping's place when that mapping is not included", async () => {
    const dir = plant({ '/wal/1': 'w', '/junk': 'j' });
    const pathMappings = [
      { from: '/db', to: '/' },
      { from: '/logs', to: '/wal' },
    ];
    await run({ '/db/a': 'a', '/logs/2': 'l' }, dir, { ...options, includePaths: ['/db'], pathMappings });
    expect(contents(dir)).toEqual({ '/a': 'a', '/wal/1': 'w' });
  });

  test('refuses a mapping that matches nothing, whose destination it would empty', async () => {
    const dir = plant({ '/db': 'live' });
    const source = new MemorySource({ '/srv/ledger/db': 'old' }, { snapshot: { roots: ['/srv'] } });
    const outcome = await run(source, dir, { ...options, pathMappings: [{ from: '/srv/ledgr', to: '/' }] });
    expect([outcome.reason, contents(dir)]).toEqual(['PathNotFound', { '/db': 'live' }]);
  });

  test('spares a folder that two mappings share when only one is included', async () => {
    const dir = plant({ '/m/y': 'y' });
    const pathMappings = ['/a', '/b'].map((from) => ({ from, to: '/m' }));
    await run({ '/a/x': 'x', '/b/y': 'y' }, dir, { ...options, includePaths: ['/a'], pathMappings });
    expect(contents(dir)).toEqual({ '/m/x': 'x', '/m/y': 'y' });
  });

  test("spares what is in the root's lost+found when the backup has that folder too", async () => {
    const dir = plant({ '/lost+found/#12': 'x' });
    await run({ '/srv/a': 'a', '/srv/lost+found': FOLDER }, dir, {
      ...options,
      pathMappings: [{ from: '/srv', to: '/' }],
    });
    expect(contents(dir)).toEqual({ '/a': 'a', '/lost+found/#12': 'x' });
  });

  test('spares a name that the backup could not hold because it is not UTF-8', async () => {
    const dir = plant({ '/dir': FOLDER });
    const name = Buffer.concat([Buffer.from('/dir/é'), Buffer.of(0xe9)]);
    fs.writeFileSync(Buffer.concat([Buffer.from(dir), name]), 'only copy');
    const snapshot = { covers: (path) => path !== name.toString() };
    expect((await run(new MemorySource({ '/dir/a': 'a' }, { snapshot }), dir, options)).result).toMatchObject({
      deleted: 0,
    });
    expect(fs.readdirSync(`${dir}/dir`)).toHaveLength(2);
  });

  test('spares a dangling symlink if the backup would have left it out', async () => {
    const dir = plant({ '/dir/dangling': { link: 'nowhere' }, '/dir/sound': { link: '.' } });
    await run(new MemorySource({ '/dir/a': 'a' }, { snapshot: { skipsDanglingLinks: true } }), dir, options);
    expect(contents(dir)).toEqual({ '/dir/a': 'a', '/dir/dangling': { link: 'nowhere' } });
  });

  test('removes a symlink, not what it points to, and names that are not UTF-8', async () => {
    const outside = plant({ '/kept': 'kept' });
    const dir = plant({ '/dir/link': { link: outside } });
    const odd = Buffer.concat([Buffer.from(`${dir}/dir/`), Buffer.of(0xe9, 0xff)]);
    fs.mkdirSync(odd);
    fs.writeFileSync(Buffer.concat([odd, Buffer.from('/é')]), '');
    expect((await run({ '/dir/a': 'a' }, dir, options)).result).toMatchObject({ deleted: 2 });
    expect([contents(dir), contents(outside)]).toEqual([{ '/dir/a': 'a' }, { '/kept': 'kept' }]);
  });
});
