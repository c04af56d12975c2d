import { MANAGER_SETTINGS, POOL_SETTINGS } from "../settings";
import type { Setting } from "../settings";

/** Normalizes a setting's name for comparing: lower case, and without `-` and `_`. */
export function normalize(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, "");
}

/** Maps each normalized name and alias in a table to the setting's proper name. */
function index<K extends string>(table: Record<K, Setting>): ReadonlyMap<string, K> {
  const names = Object.keys(table) as K[];
  return new Map(
    names.flatMap((key) => [key, ...(table[key].aliases ?? [])].map((n) => [normalize(n), key])),
  );
}

export const POOL_KEYS = index(POOL_SETTINGS);
export const MANAGER_KEYS = index(MANAGER_SETTINGS);

/** Whether a name is `url` or `jdbcUrl`, in any spelling. */
export function isUrlName(name: string): boolean {
  return /^(jdbc)?url$/.test(normalize(name));
}

/**
 * Whether a key sets where a pool connects: its last segment is `url`, `jdbcUrl` or HikariCP's
 * `dataSourceClassName`.
 */
export function isAddressKey(key: string): boolean {
  const [, last] = splitLast(key);
  return isUrlName(last) || normalize(last) === "datasourceclassname";
}

/** Matches a TLS-related key. The lookbehind excludes the accidental "ssl" in `classLoader` and `accessLog`. */
export const TLS_KEY = /(?<!cla|ce)ssl|tls|(trust|key)[-_]?(store|cert)/i;

/**
 * Whether a key is security-related: a TLS option, an authentication requirement, or the password decoder. dbpool
 * must never ignore such a key. Ignoring a TLS or authentication key would weaken the connection, and ignoring the
 * decoder would send the encoded password to the server.
 */
export function isSafeguard(key: string): boolean {
  return TLS_KEY.test(key) || /decoder$|channel[-_]?binding|require[-_]?auth/i.test(key);
}

/** Splits a key at its last dot. The prefix is empty if the key has no dot. */
export function splitLast(key: string): [prefix: string, last: string] {
  const dot = key.lastIndexOf(".");
  return [key.slice(0, Math.max(dot, 0)), key.slice(dot + 1)];
}
