export const S3_KEY_NAMES = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'] as const;

/** The keys of a BackupSource's Secret. No other key is ever mounted into a worker. */
export const SECRET_KEYS = [
  'accessToken',
  'apiKey',
  'encryptionKey',
  'keyStore',
  'keyStorePassword',
  ...S3_KEY_NAMES,
] as const;

export type SecretKey = (typeof SECRET_KEYS)[number];
