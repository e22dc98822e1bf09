import type { OptionWording } from '../../api/option-wording.ts';
import type { RestoreOptions } from '../../api/run.ts';
import type { Backup } from '../tree/load.ts';
import type { Target } from '../volume/target.ts';
import type { Warnings } from '../warnings.ts';
import type { DeletionScope } from './deletion-scope.ts';

/** What a plan is made from. The planner and all of its checks share it. */
export interface PlanInput {
  backup: Backup;
  target: Target;
  options: RestoreOptions;
  wording: OptionWording;
  /** Absent unless `deleteMissing` is set. */
  scope: DeletionScope | undefined;
  /** See `RestoreJob`. */
  sparedFiles: readonly string[];
  warnings: Warnings;
}
