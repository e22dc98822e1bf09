/** The flags that say where backups are, for `restore`, `points` and `ls`. Each format brings its own. */
import { type Command, Option } from 'commander';
import type { SourceFlag } from '../../sources/format.ts';
import { FORMATS } from '../../sources/index.ts';
import { repeated } from '../command.ts';
import { nonEmpty, trueOrFalse } from './flag-values.ts';

/** The flags that no one format owns. */
export interface SourceFlags {
  filename?: string[];
  name?: string;
  s3CredentialsDir?: string;
  caFile?: string;
}

export function addSourceFlags(command: Command): void {
  command
    .optionsGroup('From manifests (other flags override them):')
    .option(
      '-f, --filename <path>',
      'a file or folder of manifests, or - for standard input; may be repeated',
      repeated,
    )
    .option('--name <name>', 'which Restore, as NAME or NAMESPACE/NAME, if there are several', nonEmpty);
  const groups = FORMATS.map(({ format }) => format.flags.map(attributeOf));
  for (const { format } of FORMATS) {
    command.optionsGroup(format.heading);
    for (const flag of format.flags) {
      const name = attributeOf(flag);
      if (command.options.some((added) => added.attributeName() === name)) continue;
      // Two flags go together only if some format has both.
      const compatible = groups.filter((group) => group.includes(name)).flat();
      const option = new Option(flag.usage, flag.help).conflicts(
        groups.flat().filter((it) => !compatible.includes(it)),
      );
      command.addOption(option.argParser<unknown>(option.optional ? trueOrFalse : nonEmpty));
    }
  }
  command
    .optionsGroup('From any source:')
    .option('--ca-file <file>', "PEM certificates to trust besides the system's", nonEmpty);
}

/** Such as `keyStore` for `--key-store <file>`. */
export const attributeOf = ({ usage }: SourceFlag): string => new Option(usage).attributeName();
/** Such as `--key-store`. */
export const spellingOf = ({ usage }: SourceFlag): string => new Option(usage).long ?? usage;
