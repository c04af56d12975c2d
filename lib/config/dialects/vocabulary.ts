import { normalize } from "../keys";
import type { KeyDialect, Rule } from "./dialect";
import { DIALECTS } from "./dialects";

/**
 * Each dialect's keys by normalized name. A key maps to undefined if dbpool has no setting for it, or if it
 * only enables another key.
 */
const VOCABULARY = new Map(
  DIALECTS.map((dialect) => {
    const rules = Object.entries(dialect.keys);
    const others = [...dialect.ignored.split(/\s+/), ...rules.flatMap(([, rule]) => rule.needs ?? [])];
    const keys = [...others.map((key) => [key, undefined] as const), ...rules];
    return [dialect, new Map<string, Rule | undefined>(keys.map(([key, rule]) => [normalize(key), rule]))];
  }),
);

/** The dialects that can be guessed from a file's keys, when the file names no pool. */
export const GUESSABLE = DIALECTS.filter(({ onlyByName }) => !onlyByName);

export function vocabularyOf(dialect: KeyDialect | undefined): ReadonlyMap<string, Rule | undefined> {
  return (dialect && VOCABULARY.get(dialect)) ?? new Map();
}

/** The dialects whose marker matches one of these parts of a key or of a class name. */
export function dialectsMarked(segments: string[]): KeyDialect[] {
  return DIALECTS.filter(({ marker }) => segments.some((segment) => marker?.test(segment.toLowerCase())));
}

export function dialectNamed(name: string | undefined): KeyDialect | undefined {
  return DIALECTS.find((dialect) => dialect.name === name);
}

/** The keys of all guessable dialects. Each key has its rule from the first dialect that has one. */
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
