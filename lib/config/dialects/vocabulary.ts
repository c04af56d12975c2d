import { normalize } from "../keys";
import type { KeyDialect, Rule } from "./dialect";
import { DIALECTS } from "./dialects";

/**
 * For each Java pool, a map from key name to the rule that translates the key into a dbpool setting. Key names are
 * in lower case, without `-` and `_`. A key maps to undefined if dbpool has no equivalent setting, or if the key is
 * only an on/off switch for another key.
 */
const VOCABULARY = new Map(
  DIALECTS.map((dialect) => {
    const rules = Object.entries(dialect.keys);
    const others = [...dialect.ignored.split(/\s+/), ...rules.flatMap(([, rule]) => rule.needs ?? [])];
    const keys = [...others.map((key) => [key, undefined] as const), ...rules];
    return [dialect, new Map<string, Rule | undefined>(keys.map(([key, rule]) => [normalize(key), rule]))];
  }),
);

/**
 * The Java pools that dbpool can detect from key names alone. For example, `maximumPoolSize` suggests HikariCP.
 * Detection is needed when a file does not name its Java pool.
 */
export const GUESSABLE = DIALECTS.filter(({ onlyByName }) => !onlyByName);

export function vocabularyOf(dialect: KeyDialect | undefined): ReadonlyMap<string, Rule | undefined> {
  return (dialect && VOCABULARY.get(dialect)) ?? new Map();
}

/**
 * Returns the Java pools that are named by any of `segments`, the parts of a key or class name. For example,
 * "hikari" names HikariCP.
 */
export function dialectsMarked(segments: string[]): KeyDialect[] {
  return DIALECTS.filter(({ marker }) => segments.some((segment) => marker?.test(segment.toLowerCase())));
}

export function dialectNamed(name: string | undefined): KeyDialect | undefined {
  return DIALECTS.find((dialect) => dialect.name === name);
}

/**
 * The keys of all Java pools in `GUESSABLE`, with their translation rules. If several Java pools define a
 * rule for the same key, the first rule wins.
 */
const KEYS_OF_ANY_DIALECT = new Map<string, Rule | undefined>();
for (const [key, rule] of GUESSABLE.flatMap((dialect) => [...vocabularyOf(dialect)])) {
  if (!rule?.commonWord) KEYS_OF_ANY_DIALECT.set(key, KEYS_OF_ANY_DIALECT.get(key) ?? rule);
}

export function ruleOfAnyDialect(key: string): Rule | undefined {
  return KEYS_OF_ANY_DIALECT.get(key);
}

export function isKeyOfAnyDialect(key: string): boolean {
  return KEYS_OF_ANY_DIALECT.has(key);
}
