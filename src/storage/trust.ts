/** Which TLS certificates are trusted. */
import { X509Certificate } from 'node:crypto';
import { type SecureContext, createSecureContext, getCACertificates } from 'node:tls';
import { RefloatError } from '../api/errors.ts';

/** @throws RefloatError `InvalidRequest` unless the text holds certificates, all of them whole. */
export function parseCaBundle(bundle: string): string[] {
  const blocks = bundle.split('-----BEGIN CERTIFICATE-----').slice(1);
  if (blocks.length === 0) {
    throw new RefloatError('InvalidRequest', 'the CA bundle holds no PEM certificate ("-----BEGIN CERTIFICATE-----")');
  }
  return blocks.map((block, index) => {
    try {
      // We decode the base64, because YAML folding and indentation leave PEM that OpenSSL would skip without a word.
      return new X509Certificate(Buffer.from(block.split('-----END')[0] ?? '', 'base64')).toString();
    } catch (cause) {
      throw new RefloatError('InvalidRequest', `certificate ${index + 1} of the CA bundle is damaged`, { cause });
    }
  });
}

const contexts = new Map<string | undefined, SecureContext>();

/** Trusts Node's roots, the system's and the bundle. It is cached, because parsing the roots is slow. */
export function secureContextFor(caBundle: string | undefined): SecureContext {
  let context = contexts.get(caBundle);
  if (!context) {
    const own = caBundle ? parseCaBundle(caBundle) : [];
    const roots = [...getCACertificates('default'), ...getCACertificates('system'), ...own];
    context = createSecureContext({ ca: [...new Map(roots.map((pem) => [pem.replaceAll(/\s/g, ''), pem])).values()] });
    contexts.set(caBundle, context);
  }
  return context;
}
