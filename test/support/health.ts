/** What Flux and Argo CD make of an object, judged by the libraries that they use (see test/cluster/health-judge). */
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { toolPath } from './tools.ts';

export interface Verdict {
  status: string;
  message: string;
}

async function judge(objects: object[], args: string[]): Promise<Verdict[]> {
  const run = promisify(execFile)(toolPath('health-judge'), args);
  run.child.stdin?.end(JSON.stringify(objects));
  return JSON.parse((await run).stdout);
}

/** For each object `Current`, `InProgress`, `Failed` or `Terminating`. */
export function kstatusOf(objects: object[]) {
  return judge(objects, []);
}

/** For each object `Healthy`, `Progressing` or `Degraded`, from the health check that is shipped for the kind. */
export function argoHealthOf(objects: object[], kind = 'Restore') {
  const { data } = parse(readFileSync(new URL('../../examples/gitops/argocd/argocd-cm.yaml', import.meta.url), 'utf8'));
  return judge(objects, ['-lua', data[`resource.customizations.health.refloat.dev_${kind}`]]);
}
