/**
 * Limits on YAML and XML files. Together with the limit on file size, they cap the time and memory that
 * parsing can use.
 */
export const MAX_DEPTH = 64;
export const MAX_KEYS = 100_000;
export const MAX_KEY_LENGTH = 1000;

export const TOO_DEEP = `the file is nested more than ${MAX_DEPTH} levels deep`;
export const TOO_MANY = `the file has more than ${MAX_KEYS} keys, counting each use of an alias or a default`;
