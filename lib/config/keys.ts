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

/** Matches a key about TLS. The "ssl" inside `classLoader` and `accessLog` does not count. */
export const TLS_KEY = /(?<!cla|ce)ssl|tls|(trust|key)[-_]?(store|cert)/i;

/** Whether a pool without this key would be less safe, or would send an encoded password as it is. */
export function isSafeguard(key: string): boolean {
  return TLS_KEY.test(key) || /decoder$|channel[-_]?binding|require[-_]?auth/i.test(key);
}

/** The edit distance: how many insertions, deletions, changes and swaps turn one word into the other. */
function distance(a: string, b: string): number {
  let before: number[] = [];
  let above = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const change = (above[j - 1] ?? 0) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? (before[j - 2] ?? i) + 1 : change;
      row.push(Math.min(change, swap, (above[j] ?? 0) + 1, (row[j - 1] ?? 0) + 1));
    }
    [before, above] = [above, row];
  }
  return above[b.length] ?? 0;
}

/** Other libraries' names for our settings. They are too unlike ours for the edit distance to find. */
const SYNONYMS: [RegExp, string][] = [
  [/^min(imum)?(size|conns?|connections)?$/, "minPool"],
  [/^(max(imum)?(size|conns|connections)?|poolsize|connectionlimit)$/, "maxSize"],
];

/** Finds the known name that the user most likely meant: by a synonym, a small typo, or a name cut short. */
export function nearest(typed: string, known: string[]): string | undefined {
  const word = normalize(typed);
  if (word.length > 64) return undefined;
  const synonym = SYNONYMS.find(([words, name]) => words.test(word) && known.includes(name));
  if (synonym) return synonym[1];
  let limit = word.length < 6 ? 1 : word.length < 12 ? 2 : 3;
  let best: string | undefined;
  let longer: string | undefined;
  for (const name of known) {
    const other = normalize(name);
    // Never suggest "max..." for "min...", or the reverse. They are only two edits apart, but mean the
    // opposite.
    if (/^(minmax|maxmin)$/.test(word.slice(0, 3) + other.slice(0, 3))) continue;
    if (word.length >= 4 && other.startsWith(word)) longer ??= name;
    if (Math.abs(other.length - word.length) > limit) continue;
    const edits = distance(word, other);
    if (edits <= limit) [best, limit] = [name, edits - 1];
  }
  return best ?? longer;
}

/** Splits a key at its last dot. The prefix is empty if the key has no dot. */
export function splitLast(key: string): [prefix: string, last: string] {
  const dot = key.lastIndexOf(".");
  return [key.slice(0, Math.max(dot, 0)), key.slice(dot + 1)];
}
