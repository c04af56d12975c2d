import { dialectsMarked } from "./dialects/vocabulary";
import type { Entry } from "./entry";
import { normalize } from "./keys";

/** One entry, as a key of a particular pool. */
export interface Member {
  entry: Entry;
  /** The key without the pool's prefix and the marker. */
  rest: string;
  /** The segment that names a kind of pool, as in `x.hikari.idleTimeout`. */
  marker?: string;
  /**
   * Set for a key from outside the pool's prefix. A "default" loses to the pool's own keys, and an "override"
   * wins.
   */
  shared?: "default" | "override";
  /** The pool can do without this key, so a bad value gets a warning, not an error. */
  optional?: boolean;
}

/** The entries of one pool. */
export interface KeyGroup {
  /** The text before the pool's keys, as typed. It is empty for keys with no prefix. */
  prefix: string;
  /** Whether the prefix is the user's name for the pool. */
  named: boolean;
  /** The URL or DataSource class entry that declares the pool. */
  declaration: Entry;
  members: Member[];
  /** The name of the dialect that the file's format or the prefix implies. */
  dialect?: string;
}

export const SPRING = "spring.datasource";

/** The name of a group's pool. If that is "default", HikariCP's `poolName` key may replace it later. */
export function nameOf({ declaration, named, prefix }: KeyGroup): string {
  return declaration.pool?.name ?? (named ? prefix : "default");
}

/**
 * Normalizes a prefix for comparing: lower case, and without the quotes that Quarkus allows around a name.
 */
export function idOf(prefix: string): string {
  const id = prefix.toLowerCase();
  return id.includes("quarkus.") ? id.replaceAll('"', "") : id;
}

/**
 * Makes a member from an entry, splitting off a marker such as "hikari". `rest` is the key without the pool's
 * prefix.
 */
export function memberOf(entry: Entry, rest: string): Member {
  const [, first = "", after = ""] = /^([^.]*)\.(.+)$/s.exec(rest) ?? [];
  const [dialect] = dialectsMarked([first]);
  if (!dialect) return { entry, rest: /^(pool|configuration)$/i.test(first) ? after : rest };
  const renamed = dialect.renamed?.get(normalize(after));
  return { entry, rest: renamed ?? after, marker: first.toLowerCase(), optional: renamed !== undefined };
}
