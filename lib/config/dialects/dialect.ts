import type { PoolSettings } from "../../settings";

/** A pool's settings, plus `socketTimeout`, which is a driver property in dbpool but a pool key in Druid. */
export type SettingValues = Partial<PoolSettings> & { socketTimeout?: number };

/**
 * Tells whether the pool's `key` is true or a positive number. Returns undefined if the file lacks the key.
 */
export type IsOn = (key: string) => boolean | undefined;

/** How to translate one key of a Java pool into a dbpool setting. */
export interface Rule {
  /** The dbpool setting that the key gives. */
  to: keyof SettingValues;
  /** A number without a unit counts seconds. Otherwise it counts milliseconds. */
  seconds?: true;
  /**
   * Marks a boolean key. True gives the setting the first of these values, and false the second, if there is
   * one.
   */
  flag?: readonly (string | number)[];
  /** The value is a list of SQL statements. */
  isList?: true;
  /**
   * The value to use for a negative number. "default" leaves the setting alone, and "zero" treats the number
   * as 0.
   */
  negative?: number | "default" | "zero";
  /** The settings to use for a 0, where 0 means something else in the Java pool than in dbpool. */
  zero?: SettingValues;
  /** The key has an effect only if one of these boolean keys is true. */
  needs?: readonly string[];
  /** The value to use when one of the keys in `needs` is true and this key itself is left out. */
  implied?: number;
  /** Returns the reason why the pool's other keys make this key useless, or false if they do not. */
  whyUnused?: (isOn: IsOn) => string | false;
  /** This key loses to any other key for the same setting. */
  weak?: true;
  /** This key wins over any other key for the same setting. */
  strong?: true;
  /**
   * The shortest time that the Java pool accepts. A shorter one was probably meant as seconds, and gets a
   * warning.
   */
  least?: number;
  /**
   * Whether the key names a JDBC catalog or a schema. A catalog counts only on MySQL, and a schema only
   * elsewhere.
   */
  term?: "catalog" | "schema";
  /** The pool can do without this key, so a bad value gets a warning, not an error. */
  optional?: true;
  /**
   * The key's name is so common that it is no sign of this Java pool. It only breaks a tie between dialects,
   * and no other dialect borrows it.
   */
  commonWord?: true;
}

/** The keys and default sizes of one Java pool or framework, such as HikariCP. */
export interface KeyDialect {
  name: string;
  /** Matches the part of a key that names this pool (`x.hikari.y`), and its class in Spring's `type`. */
  marker?: RegExp;
  /**
   * The dialect applies only when the file names it. It is never guessed from the keys, and no other dialect
   * borrows its keys.
   */
  onlyByName?: true;
  /**
   * The Java pool's defaults. `minPool: Infinity` means a pool of fixed size, since `minPool` is later
   * lowered to `maxSize`.
   */
  defaults: Partial<PoolSettings>;
  keys: Record<string, Rule>;
  /**
   * Maps other spellings, normalized, to names in `keys`. A spelling counts only after the marker, as in
   * `dbcp2.max-conn`, because dbpool has a `maxconn` of its own.
   */
  renamed?: ReadonlyMap<string, string>;
  /**
   * The Java pool has a boolean `init` key. The key is skipped, since dbpool always opens its first
   * connections at the start.
   */
  hasInitFlag?: true;
  /**
   * The keys that dbpool has no setting for, separated by spaces. They still help to recognize the dialect.
   */
  ignored: string;
}
