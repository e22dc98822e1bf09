import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { fileSecret } from '../../../src/storage/secret.ts';
import { scratchDir } from '../../support/scratch.ts';
import { FAULTS, VENDOR_TIME, VENDOR_TOKEN } from '../../support/vendor-server.ts';
import { FILES, QUICK_RETRY, SECOND_CHUNK, manyFiles, startBed } from '../../support/vendor-bed.ts';

const answering = (status, body?, headers?) => () => ({ status, body, headers });
const html = { 'content-type': 'text/html' };

describe.each(['manifest', 'presign'] as const)('the %s route', (route) => {
  test.each([
    ['a reset', FAULTS.reset],
    ['a body that breaks off', FAULTS.breakHalfway],
    ['a short body', FAULTS.short],
    ["a gateway's error page", FAULTS.gatewayPage],
    ['a web page with status 200', answering(200, '<html><title>Maintenance</title></html>', html)],
    ['a web page with status 404', answering(404, '<html><h1>Not Found</h1></html>', html)],
    ['408', answering(408)],
    ['504', answering(504, 'upstream timed out')],
  ])('survives %s', async (_, fault) => {
    const bed = await startBed();
    bed.vendor.inject(route, fault, { times: 2 });
    await bed.expectRestored();
  });

  test('survives a stall', async () => {
    const bed = await startBed();
    bed.vendor.inject(route, FAULTS.stallHalfway, { times: 1 });
    await bed.expectRestored({ source: { silenceTimeoutMs: 1000 } });
  });

  test('waits as long as Retry-After says', async () => {
    const bed = await startBed();
    const times = [];
    bed.vendor.inject(route, () => void times.push(performance.now()));
    bed.vendor.inject(route, answering(429, {}, { 'retry-after': 9 }), { times: 1 });
    await bed.expectRestored({ source: { retry: { ...QUICK_RETRY, maxRetryAfterMs: 150 } } });
    expect(times[1] - times[0]).toBeGreaterThan(140);
  });

  test('gives up on an outage, and quotes the page', async () => {
    const bed = await startBed();
    bed.vendor.inject(route, FAULTS.gatewayPage);
    await bed.expectFailure('SourceUnavailable', ['HTTP 502: "502 Bad Gateway"', 'tried 10 times']);
  });

  test('does not repeat credentials that the service echoes', async () => {
    const bed = await startBed();
    const apiKeyFile = join(scratchDir(), 'apiKey');
    writeFileSync(apiKeyFile, 'the-api-key\n');
    bed.vendor.inject(route, (_, { headers, body }) => ({
      status: 403,
      body: { message: `${headers.authorization} ${String(headers.apikey)} ${body.restore_session_id}\u001b[2J` },
    }));
    const { message } = await bed.expectFailure('Unauthorized', ['Bearer [hidden] [hidden]'], {
      source: { apiKey: fileSecret(apiKeyFile) },
    });
    expect(message).not.toContain('\u001b');
  });
});

describe('a manifest that breaks off', () => {
  test('is taken up where it stopped', async () => {
    const bed = await startBed({ files: manyFiles(20) });
    bed.vendor.inject('manifest', FAULTS.breakHalfway, { times: 1 });
    expect((await bed.expectRestored()).result.created).toBe(20);
  });

  test('is not joined to one that begins differently', async () => {
    const bed = await startBed({ files: manyFiles(20) });
    bed.vendor.inject('manifest', ({ body }) => void body.files.reverse(), { times: 1 });
    bed.vendor.inject('manifest', FAULTS.short, { times: 1 });
    await bed.expectFailure('SourceUnavailable', ['began differently']);
  });
});

describe('presigning', () => {
  test.each([400, 413])('learns a small limit from status %i', async (presignLimitStatus) => {
    const bed = await startBed({ files: manyFiles(80) });
    Object.assign(bed.vendor.settings, { presignLimit: 5, presignLimitStatus });
    await bed.expectRestored();
    const refused = bed.vendor.requestsTo('presign').filter(({ body }) => body.chunk_hashes.length > 5);
    expect(refused.length).toBeLessThan(12);
    expect(bed.vendor.requestsTo('manifest')).toHaveLength(1);
  });

  test('matches answers by hash, and asks again for what was left out', async () => {
    const bed = await startBed({ files: manyFiles(30) });
    bed.vendor.inject('presign', ({ body }) => void (body.downloads = body.downloads.reverse().slice(0, 7)));
    await bed.expectRestored();
  });

  test('names a chunk that is always left out', async () => {
    const bed = await startBed();
    bed.vendor.inject('presign', ({ body }) => {
      body.downloads = body.downloads.filter(({ hash }) => hash !== SECOND_CHUNK);
    });
    await bed.expectFailure('ChunkMissing', ['/srv/big.bin', SECOND_CHUNK, 'signs no URL']);
  });

  test.each([0, -5, 1e15])('never trusts a size hint of %d', async (size) => {
    const bed = await startBed();
    bed.vendor.inject('presign', ({ body }) => body.downloads.forEach((download) => (download.size = size)));
    await bed.expectRestored();
  });

  test.each(['file:///etc/passwd', 'http://127.0.0.1/a b\r\nX: y', ''])('refuses the URL %j', async (url) => {
    const bed = await startBed();
    bed.vendor.inject('presign', ({ body }) => body.downloads.forEach((download) => (download.url = url)));
    await bed.expectFailure('ServiceRefused', ['not a plain http or https URL']);
  });

  test('names the field of an answer in another form', async () => {
    const bed = await startBed();
    bed.vendor.inject('presign', answering(200, { packs: [] }));
    await bed.expectFailure('ServiceRefused', ['unknown form: downloads']);
  });
});

describe('an expired session', () => {
  const expiring = async (then = (_vendor) => {}) => {
    const bed = await startBed({ files: manyFiles(150) });
    bed.vendor.inject('presign', () => (bed.vendor.expireSessions(), then(bed.vendor)), { times: 1 });
    return bed;
  };

  test.each([400, 403, 404, 410])('is renewed once, at the same point, after status %i', async (status) => {
    const bed = await expiring((vendor) => vendor.addBackup({ files: FILES, time: '2026-03-03T00:00:00Z' }));
    bed.vendor.inject('presign', (answer) => (answer.status === 410 ? { ...answer, status } : answer));
    await bed.expectRestored();
    const [, ...renewals] = bed.vendor.requestsTo('manifest');
    expect(renewals.map(({ body }) => body.point_in_time)).toEqual([VENDOR_TIME]);
  });

  test('may come back with its files in another order', async () => {
    const bed = await expiring((vendor) => vendor.inject('manifest', ({ body }) => void body.files.reverse()));
    await bed.expectRestored();
  });

  test('must come back with the same manifest', async () => {
    const bed = await expiring((vendor) => vendor.inject('manifest', ({ body }) => void (body.files[9].path = '/x')));
    await bed.expectFailure('BackupChanged', [VENDOR_TIME, 'another manifest']);
  });

  test('may have lost its backup', async () => {
    const gone = answering(404, { error: { code: 'BACKUP_POINT_NOT_FOUND', message: 'pruned' } });
    const bed = await expiring((vendor) => vendor.inject('manifest', gone));
    await bed.expectFailure('BackupChanged', ['is gone']);
  });

  test('is not renewed for ever', async () => {
    const bed = await startBed();
    bed.vendor.inject('presign', answering(410, { error: 'gone' }));
    await bed.expectFailure('ServiceRefused', ['HTTP 410: "gone"']);
    expect(bed.vendor.requestsTo('manifest')).toHaveLength(3);
  });
});

describe('the token', () => {
  const expiringToken = async () => {
    const bed = await startBed();
    bed.vendor.inject('manifest', () => void (bed.vendor.settings.token = 'the-next-token'), { times: 1 });
    return bed;
  };

  test('is refused at once if it never worked', async () => {
    const bed = await startBed();
    bed.vendor.settings.token = 'another';
    const { message } = await bed.expectFailure('Unauthorized', ['HTTP 401: "Invalid JWT"']);
    expect(message).not.toContain(VENDOR_TOKEN);
    expect(bed.vendor.requests).toHaveLength(1);
  });

  test('is picked up when its file is replaced some time after it expired', async () => {
    const bed = await expiringToken();
    const { tokenFile } = bed.vendor;
    const replace = () => {
      rmSync(tokenFile);
      setTimeout(() => writeFileSync(tokenFile, '\uFEFFthe-next-token\r\n'), 50);
    };
    bed.vendor.inject('presign', replace, { times: 1 });
    await bed.expectRestored();
  });

  test('is waited for only so long', async () => {
    const bed = await expiringToken();
    await bed.expectFailure('CredentialExpired', ['HTTP 401'], { source: { tokenPatienceMs: 20 } });
  });

  test('is named when its file is absent', async () => {
    const bed = await startBed();
    rmSync(bed.vendor.tokenFile);
    await bed.expectFailure('CredentialMissing', [bed.vendor.tokenFile]);
  });

  test('does not follow a redirect', async () => {
    const bed = await startBed();
    bed.vendor.inject('manifest', answering(308, '', { location: `${bed.vendor.storageUrl}/?secret=1` }));
    await bed.expectFailure('ServiceRefused', [`a redirect to "${bed.vendor.storageUrl}"`]);
    expect(bed.vendor.requests).toHaveLength(1);
  });
});

test.each([
  [{ error: { code: 'QUOTA', message: 'over quota' } }, 'HTTP 402 QUOTA: "over quota"'],
  [{ error: 'over quota' }, 'HTTP 402: "over quota"'],
  [{ error: 'x', error_description: 'over quota' }, 'HTTP 402: "over quota"'],
  [{ code: 402, error_code: 'quota', msg: 'over quota' }, 'HTTP 402 quota: "over quota"'],
  [{ message: 'over quota' }, 'HTTP 402: "over quota"'],
  ['over\nquota', 'HTTP 402: "over quota"'],
  ['', /HTTP 402$/],
])('quotes the error body %j', async (body, words) => {
  const bed = await startBed();
  bed.vendor.inject('manifest', answering(402, body));
  await bed.expectFailure('ServiceRefused', [words]);
});

test('names an endpoint that nothing listens on', async () => {
  const bed = await startBed();
  const tokenFile = join(scratchDir(), 'token');
  const source = { token: fileSecret(tokenFile), key: undefined };
  writeFileSync(tokenFile, 'token');
  await bed.vendor.stop();
  await bed.expectFailure('SourceUnavailable', [bed.vendor.url, 'ECONNREFUSED'], { source });
});

test.each([
  'backups.example',
  'ftp://backups.example',
  'https://me:secret@backups.example',
  'https://a.example/?secret',
])('refuses the endpoint %s', async (endpoint) => {
  const bed = await startBed();
  const refusal = { reason: 'InvalidRequest', message: expect.not.stringContaining('secret') };
  expect(() => bed.open({ endpoint })).toThrow(expect.objectContaining(refusal));
});
