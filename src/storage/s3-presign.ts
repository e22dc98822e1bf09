/**
 * Presigned S3 URLs (Signature Version 4 in the query).
 *
 * This is written by hand because aws4fetch signs through WebCrypto, whose every hash is a trip to the thread pool;
 * that costs about all of the 100 µs of CPU that a URL may take (`bench/service.ts` measures both). Here all that a
 * batch shares is derived once, which leaves one hash and one HMAC for each URL. Tests hold it to aws4fetch and to
 * AWS's example.
 */
import { createHmac, createSecretKey, hash } from 'node:crypto';
import type { S3Credentials } from './object-store.ts';
import { bucketAddress, encodeComponent, encodeKey } from './s3-address.ts';
import type { S3Location } from './store-location.ts';

/** Metadata in which an upload states its length, so that a cut-off object can be told from a whole one. */
export const STATED_LENGTH_HEADER = 'x-amz-meta-length';

export interface PresignBatch {
  method: 'GET' | 'PUT';
  nowMs: number;
  lifetimeSeconds: number;
}

/** `headers` have lower-case names. They are signed, so the request must carry exactly these values. */
export type Presign = (key: string, headers?: Readonly<Record<string, string>>) => string;

/** `location` must have passed `checkS3Location`. */
export function s3Presigner(location: S3Location, credentials: S3Credentials, batch: PresignBatch): Presign {
  const { origin, host, path: bucketPath } = bucketAddress(location);
  const time = new Date(batch.nowMs).toISOString().replaceAll(/[:-]|\.\d+/g, '');
  const scopeParts = [time.slice(0, 8), location.region, 's3', 'aws4_request'];
  const scope = scopeParts.join('/');
  // Node 24 takes six times as long over an HMAC whose key is a Buffer.
  const signingKey = createSecretKey(
    scopeParts.reduce<Buffer>(
      (key, part) => createHmac('sha256', key).update(part).digest(),
      Buffer.from(`AWS4${credentials.secretAccessKey}`),
    ),
  );
  // The parameters are in the canonical order of their names, which ends with the signed headers.
  const sharedQuery = [
    'X-Amz-Algorithm=AWS4-HMAC-SHA256',
    `X-Amz-Credential=${encodeComponent(`${credentials.accessKeyId}/${scope}`)}`,
    `X-Amz-Date=${time}`,
    `X-Amz-Expires=${batch.lifetimeSeconds}`,
    ...(credentials.sessionToken ? [`X-Amz-Security-Token=${encodeComponent(credentials.sessionToken)}`] : []),
    'X-Amz-SignedHeaders=',
  ].join('&');
  const prefixPath = bucketPath + encodeKey(location.prefix);

  return (key, headers) => {
    const signed: Record<string, string> = { ...headers, host };
    const names = Object.keys(signed).sort();
    const path = prefixPath + encodeKey(key);
    const query = sharedQuery + names.join('%3B');
    const lines = names.map((name) => `${name}:${signed[name]}\n`).join('');
    const request = `${batch.method}\n${path}\n${query}\n${lines}\n${names.join(';')}\nUNSIGNED-PAYLOAD`;
    const signature = createHmac('sha256', signingKey)
      .update(`AWS4-HMAC-SHA256\n${time}\n${scope}\n${hash('sha256', request)}`)
      .digest('hex');
    return `${origin}${path}?${query}&X-Amz-Signature=${signature}`;
  };
}
