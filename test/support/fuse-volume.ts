/** Real file systems that are not ext4, mounted through FUSE until the running test ends. Mounting needs root. */
import { execFileSync } from 'node:child_process';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { scratchDir } from './scratch.ts';

function mountWith(program: string, argumentsFor: (dir: string) => string[]) {
  const dir = scratchDir();
  execFileSync(program, argumentsFor(dir), { stdio: 'ignore' });
  onTestFinished(() => void execFileSync('umount', ['--lazy', dir]));
  return dir;
}

/** It ignores case, refuses some characters, and has no modes, owners or links. */
export function exfatVolume(sizeMiB = 32) {
  const image = join(scratchDir(), 'image');
  writeFileSync(image, '');
  truncateSync(image, sizeMiB * 1024 * 1024);
  execFileSync('mkfs.exfat', [image], { stdio: 'ignore' });
  return mountWith('mount', (dir) => ['-t', 'exfat-fuse', '-o', 'loop', image, dir]);
}

/** Another view of a folder. Locks that are taken through one view are not seen through another. */
export function bindfsView(folder: string, ...flags: string[]) {
  return mountWith('bindfs', (dir) => [...flags, folder, dir]);
}

/** A folder as rclone mounts a bucket: written back late, with no free inodes, and with no links. */
export function rcloneView(folder: string, cacheMode = 'writes') {
  const flags = ['--config=/dev/null', `--cache-dir=${scratchDir()}`, `--vfs-cache-mode=${cacheMode}`, '--daemon'];
  return mountWith('rclone', (dir) => ['mount', folder, dir, ...flags]);
}
