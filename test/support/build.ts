import { execFileSync } from 'node:child_process';

/** Builds `dist` once for a run of vitest. `make test` sets the variable for the runs that share one `dist`. */
export default function build() {
  if (process.env.DIST_IS_BUILT) return;
  execFileSync('npm', ['run', '--silent', 'build'], { stdio: 'inherit' });
  process.env.DIST_IS_BUILT = '1';
}
