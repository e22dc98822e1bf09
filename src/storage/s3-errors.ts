/** What an error answer of S3, or of a store like it, means. */
import { quote } from '../api/text.ts';

export type StorageErrorKind =
  /** Try again. */
  | 'transient'
  /** Try again, with fewer requests at once. */
  | 'throttled'
  /** An expired URL or credential, a wrong clock, no right, or a missing object that the signer may not list. */
  | 'denied'
  /** The signature or the key is wrong. */
  | 'signature'
  | 'archived'
  | 'missing'
  /** A temporary redirect. Following it would void the signature, so ask the same address again. */
  | 'redirected'
  /** The range lies beyond the object. */
  | 'range'
  /** Anything else that is permanent, such as a wrong region or an absent bucket. */
  | 'refused';

export interface StorageError {
  kind: StorageErrorKind;
  /** S3's code, such as `NoSuchKey`. It is absent when the body is not S3's XML. */
  code: string | undefined;
  /** A text for messages, such as `HTTP 403 AccessDenied: "Request has expired"`. It holds no signature. */
  text: string;
}

/** Codes that say that the keys were right, and have run out. */
export const EXPIRED_KEY_CODES: ReadonlySet<string | undefined> = new Set(['ExpiredToken', 'TokenRefreshRequired']);
/** Codes that are about the keys, and not about their right to one object. */
export const BAD_KEY_CODES: ReadonlySet<string | undefined> = new Set([
  ...EXPIRED_KEY_CODES,
  'InvalidAccessKeyId',
  'XAdminUserNotFound',
  'InvalidToken',
  'InvalidTokenId',
  'InvalidSecurity',
  'SignatureDoesNotMatch',
]);

const KINDS = new Map<string, StorageErrorKind>([
  ['AccessDenied', 'denied'],
  ['ExpiredToken', 'denied'],
  ['TokenRefreshRequired', 'denied'],
  ['InvalidToken', 'denied'],
  ['InvalidTokenId', 'denied'],
  ['RequestTimeTooSkewed', 'denied'],
  ['SignatureDoesNotMatch', 'signature'],
  ['InvalidAccessKeyId', 'signature'],
  // This is versitygw's code for an unknown key. It comes with 404, which would read as a missing object.
  ['XAdminUserNotFound', 'signature'],
  ['InvalidObjectState', 'archived'],
  ['NoSuchBucket', 'refused'],
  ['RequestTimeout', 'transient'],
  ['ConditionalRequestConflict', 'transient'],
  ['OperationAborted', 'transient'],
]);

function kindOf(status: number): StorageErrorKind {
  if (status === 429 || status === 503) return 'throttled';
  if (status === 408 || (status >= 500 && status !== 501)) return 'transient';
  if (status === 401 || status === 403) return 'denied';
  if (status === 404 || status === 410) return 'missing';
  if (status === 302 || status === 303 || status === 307) return 'redirected';
  return status === 416 ? 'range' : 'refused';
}

export function classifyStorageError(
  status: number,
  body: string,
  headers: Readonly<Record<string, string | string[] | undefined>> = {},
): StorageError {
  // Only these elements are ever shown: others repeat the request, with its signature and session token.
  const element = (name: string): string | undefined =>
    body.includes('<Error') ? new RegExp(`<${name}>([^<]{1,1000})</${name}>`).exec(body)?.[1] : undefined;
  const code = /^[\w.]{1,64}$/.exec(element('Code') ?? '')?.[0];
  const message = element('Message')?.replaceAll(/\?\S+|\S*(?:signature|credential|token)=\S*|[\w+/=%-]{60,}/gi, '…');
  const region = element('Region') ?? headers['x-amz-bucket-region'];
  const endpoint = element('Endpoint') ?? URL.parse(String(headers['location']))?.host;
  const kind = KINDS.get(code ?? '') ?? kindOf(status);

  let text = `HTTP ${status}${code ? ` ${code}` : ''}${message ? `: ${quote(message)}` : ''}`;
  if (kind === 'refused' || kind === 'redirected') {
    if (typeof region === 'string') text += `; the bucket's region is ${quote(region)}`;
    if (endpoint) text += `; it points to the endpoint ${quote(endpoint)}`;
  }
  if (code === 'RequestTimeTooSkewed') text += "; check the signer's clock";
  return { kind, code, text };
}
