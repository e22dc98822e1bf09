import { getSystemErrorMap } from 'node:util';
import { RefloatError, codeOf } from '../../api/errors.ts';
import type { Reason } from '../../api/reasons.ts';
import { quote } from '../../api/text.ts';

const REASON_BY_CODE: Readonly<Record<string, Reason>> = {
  ENOSPC: 'NotEnoughSpace',
  EDQUOT: 'NotEnoughSpace',
  EROFS: 'TargetNotWritable',
  EACCES: 'TargetNotWritable',
  EPERM: 'TargetNotWritable',
  ENAMETOOLONG: 'NameTooLong',
  ELOOP: 'TargetUnsafe',
};

/** Linux's number for EDQUOT, which libuv has no name for. */
const QUOTA_ERRNO = -122;

/** Names the cause of a failed system call on the target. Any other error is returned as it is. */
export function targetError(error: unknown, path?: string): unknown {
  if (!(error instanceof Error) || !('syscall' in error)) return error;
  const { errno = 0, syscall, path: systemPath } = error as NodeJS.ErrnoException;
  const [code, text] =
    errno === QUOTA_ERRNO ? ['EDQUOT', 'disk quota exceeded'] : (getSystemErrorMap().get(errno) ?? [codeOf(error)]);
  const hint = code === 'EMFILE' ? '; raise the limit (ulimit -n), or lower threads' : '';
  const message = `${quote(path ?? systemPath ?? 'the target')}: ${text ?? 'error'} (${code} in ${syscall})${hint}`;
  return new RefloatError(REASON_BY_CODE[code ?? ''] ?? 'TargetFailed', message, { cause: error });
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(codeOf(error) ?? '');
}

/** Runs `action`; gives `undefined` if it fails with one of the codes. */
export function ignoringCodes<Result>(codes: string[], action: () => Result): Result | undefined {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  }
}
