/**
 * The first code of each program. It loads nothing and keeps to syntax that old releases of Node can parse, because
 * our dependencies crash there with errors that say nothing of the cause.
 */
import type { MainModule } from './run-main.ts';

const OLDEST_NODE_MAJOR = 24;
/** `EXIT_CODES.usage`, which cannot be imported before the check. */
const EXIT_USAGE = 2;

/** Checks the version of Node, then loads and runs a program. What it throws is reported with the reason's exit code. */
export function launch(program: string, load: () => Promise<MainModule>): void {
  const version = process.versions.node;
  if (parseInt(version, 10) < OLDEST_NODE_MAJOR) {
    process.stderr.write(`${program} needs Node.js ${OLDEST_NODE_MAJOR} or newer, but this is Node.js ${version}.\n`);
    process.exitCode = EXIT_USAGE;
    return;
  }
  void import('./run-main.ts').then((module) => module.runMain(load));
}
