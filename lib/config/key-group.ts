import { dialectsMarked } from "./dialects/vocabulary";
import type { Entry } from "./entry";
import { normalize } from "./keys";

/** A file entry that has been assigned to a pool. */
export interface Member {
  entry: Entry;
  /** The key without the pool's prefix and the Java pool's name: "idleTimeout" for `x.hikari.idleTimeout`. */
  rest: string;
  /** The part of the key that names a Java pool, such as "hikari" in `x.hikari.idleTimeout`. */
  marker?: string;
  /**
   * Set if the pool inherits this key from outside the pool's prefix. If the pool also sets the key itself, an
   * inherited "default" loses and an inherited "override" wins.
   */
  shared?: "default" | "override";
  /** If true, the key is not essential to the pool, so an invalid value causes a warning instead of an error. */
  optional?: boolean;
}

/** The entries of one pool. */
export interface KeyGroup {
  /** The text before the pool's keys, as typed. It is empty for keys with no prefix. */
  prefix: string;
  /** True if the prefix is a pool name that the user chose, as in `local.url`. False for "" and "spring.datasource". */
  named: boolean;
  /** The URL or DataSource class entry that declares the pool. */
  declaration: Entry;
  members: Member[];
  /** The Java pool or framework, such as "c3p0", that the file's format or the key prefix implies. */
  dialect?: string;
}

export const SPRING = "spring.datasource";

/**
 * Returns the name of the pool that a group of keys defines. An unnamed pool is called "default", although
 * HikariCP's `poolName` key may rename it later.
 */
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
 * Wraps an entry as a key of a pool. `rest` is the key without the pool's prefix. If `rest` starts with a
 * Java pool's name, as in "hikari.idleTimeout", that name is split off into `marker`.
 */
export function memberOf(entry: Entry, rest: string): Member {
  const [, first = "", after = ""] = /^([^.]*)\.(.+)$/s.exec(rest) ?? [];
  const [dialect] = dialectsMarked([first]);
  if (!dialect) return { entry, rest: /^(pool|configuration)$/i.test(first) ? after : rest };
  const renamed = dialect.renamed?.get(normalize(after));
  return { entry, rest: renamed ?? after, marker: first.toLowerCase(), optional: renamed !== undefined };
}
