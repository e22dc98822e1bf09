/** Collects the metadata that a backup records for an entry. */
import type { BigIntStats } from 'node:fs';
import type { DirectoryRecord } from '../protocol/wire.ts';
import { readAccounts } from '../system/system-files.ts';

/** RFC 3339 has years of four digits. */
const TIME_RANGE_MS = [Date.parse('0001-01-01T00:00:00Z'), Date.parse('9999-12-31T23:59:59Z')] as const;

/** Names of owners and groups come from this machine's `/etc/passwd` and `/etc/group`. */
export function createDescriber(): (path: string, stats: BigIntStats) => DirectoryRecord {
  const users = namesById('users');
  const groups = namesById('groups');
  return (path, stats) => {
    const [uid, gid, mtimeMs] = [Number(stats.uid), Number(stats.gid), Number(stats.mtimeMs)];
    const hasTime = mtimeMs >= TIME_RANGE_MS[0] && mtimeMs <= TIME_RANGE_MS[1];
    return {
      path,
      modified: hasTime ? new Date(mtimeMs).toISOString() : undefined,
      mode: Number(stats.mode) & 0o7777,
      uid,
      gid,
      owner: users.get(uid),
      group: groups.get(gid),
    };
  };
}

/** The first name of an id wins. */
function namesById(kind: 'users' | 'groups'): Map<number, string> {
  const accounts = readAccounts(kind).reverse();
  return new Map(accounts.map(([name, id]) => [id, name]));
}
