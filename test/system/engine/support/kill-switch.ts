/**
 * Preloaded with `node --import`. It counts the calls of `node:fs`, and the renames through koffi, that change or flush anything below `KILL_BELOW`, on
 * all threads, and sends its own process SIGKILL just before call number `KILL_AT_STEP`.
 */
import fs from 'node:fs';
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';

const CALLS =
  `open write writev writeFile appendFile truncate ftruncate copyFile mkdir symlink link rename unlink rmdir rm
  chmod fchmod chown fchown lchown utimes futimes lutimes fsync fdatasync`.split(/\s+/);
const WRITING = fs.constants.O_WRONLY | fs.constants.O_RDWR | fs.constants.O_CREAT;

if (isMainThread) setEnvironmentData('steps', new SharedArrayBuffer(4));
const steps = new Int32Array(getEnvironmentData('steps') as SharedArrayBuffer);

function isBelowTarget(subject: unknown) {
  const path = typeof subject === 'number' ? `/proc/self/fd/${subject}` : String(subject);
  const descriptor = /^\/proc\/\w+\/fd\/\d+/.exec(path)?.[0];
  return (descriptor ? fs.readlinkSync(descriptor) : path).startsWith(process.env.KILL_BELOW!);
}

function changesTarget(call: string, [first, second]: unknown[]) {
  if (call === 'open' && !(typeof second === 'number' ? second & WRITING : /[wa+]/.test(second as string)))
    return false;
  return isBelowTarget(['symlink', 'link', 'copyFile'].includes(call) ? second : first);
}

function countStep() {
  if (Atomics.add(steps, 0, 1) + 1 === Number(process.env.KILL_AT_STEP)) process.kill(process.pid, 'SIGKILL');
}

for (const call of CALLS) {
  for (const name of call.endsWith('sync') ? [call, `${call}Sync`] : [`${call}Sync`]) {
    const original = fs[name];
    fs[name] = (...args: unknown[]) => {
      if (changesTarget(call, args)) countStep();
      return original(...args);
    };
  }
}
syncBuiltinESMExports();

const koffi = createRequire(import.meta.url)('koffi');
const { load } = koffi;
koffi.load = (name) => {
  const library = load(name);
  const func = (prototype: string) => {
    const original = library.func(prototype);
    return prototype.includes(' renameat2(') ? (...args) => (countStep(), original(...args)) : original;
  };
  return { func };
};
