import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

/** The files of packages that importing a module loads. */
function packageFilesOf(module) {
  const script = `
    import { registerHooks } from 'node:module';
    const urls = [];
    registerHooks({ load: (url, context, next) => (urls.push(url), next(url, context)) });
    await import(process.argv[1]);
    console.log(JSON.stringify(urls.flatMap((url) => url.split('/node_modules/').slice(1).slice(-1))));`;
  const url = new URL(`../../../src/sources/backupengine/${module}`, import.meta.url).href;
  return JSON.parse(execFileSync(process.execPath, ['--input-type=module', '-e', script, url], { encoding: 'utf8' }));
}

test("a download thread's reader loads no package", () => {
  expect(packageFilesOf('reader.ts')).toEqual([]);
});

test('the API client does load packages, and they are seen', () => {
  expect(packageFilesOf('index.ts')).toContain('undici/index.js');
});
