import { normalize } from "./keys";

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

/**
 * Maps other libraries' setting names to dbpool's, such as `connectionLimit` to `maxSize`. These names differ
 * too much for the edit distance to match them.
 */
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
