/** The keys of a Secret, and the variables, that hold S3 credentials. Threads load this file, so it has no schema. */
export const S3_KEY_NAMES = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'] as const;
