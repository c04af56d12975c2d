import type { PoolSettings } from "../../settings";

/** A pool's settings, plus `socketTimeout`, which is a driver property in dbpool but a pool key in Druid. */
export type SettingValues = Partial<PoolSettings> & { socketTimeout?: number };

/** Returns whether the pool's `key` is set to true or to a positive number, or undefined if the file omits the key. */
export type IsOn = (key: string) => boolean | undefined;

/** How to translate one key of a Java pool into a dbpool setting. */
export interface Rule {
  /** The dbpool setting that the Java pool's key is translated to. */
  to: keyof SettingValues;
  /** If true, a number without a unit is read as seconds. Otherwise it is read as milliseconds. */
  seconds?: true;
  /**
   * For a boolean key, the setting's values as `[ifTrue, ifFalse]`, such as `["LIFO", "FIFO"]`. If the second
   * value is missing, false leaves the setting unchanged.
   */
  flag?: readonly (string | number)[];
  /** The value is a list of SQL statements. */
  isList?: true;
  /**
   * How to translate a negative value. A number replaces the value, "default" ignores the key, and "zero"
   * treats the value as 0.
   */
  negative?: number | "default" | "zero";
  /**
   * The settings to apply when the key's value is 0. Needed where 0 has a different meaning in the Java pool
   * than in dbpool.
   */
  zero?: SettingValues;
  /** Other, boolean keys that enable this key. This key has an effect only if at least one of them is true. */
  needs?: readonly string[];
  /**
   * The Java pool's default for this key. It applies if the file omits this key but turns on a key listed in
   * `needs`.
   */
  implied?: number;
  /** Returns the reason why the pool's other keys make this key useless, or false if they do not. */
  whyUnused?: (isOn: IsOn) => string | false;
  /** This key loses to any other key for the same setting. */
  weak?: true;
  /** This key wins over any other key for the same setting. */
  strong?: true;
  /**
   * The shortest time that the Java pool accepts, in milliseconds. A smaller number without a unit causes a
   * warning, because the user probably meant seconds.
   */
  least?: number;
  /**
   * Whether the key names a JDBC catalog or a schema. A catalog key applies only on MySQL, and a schema key
   * applies only on other databases.
   */
  term?: "catalog" | "schema";
  /** If true, the key is not essential to the pool, so an invalid value causes a warning instead of an error. */
  optional?: true;
  /**
   * Marks a key whose name is too generic to identify this Java pool, such as `socketTimeout`. When dbpool
   * guesses which Java pool a file is for, the key only breaks a tie. Its rule is never applied to other Java
   * pools.
   */
  commonWord?: true;
}

/** The keys and default sizes of one Java pool or framework, such as HikariCP. */
export interface KeyDialect {
  name: string;
  /**
   * Matches this Java pool's name inside a key, such as "hikari" in `x.hikari.y`, or inside the class name in
   * Spring's `type` key.
   */
  marker?: RegExp;
  /**
   * If true, this dialect is used only when the file names the Java pool explicitly. It is never guessed from
   * the keys, and its rules are never applied to files for other Java pools.
   */
  onlyByName?: true;
  /**
   * The Java pool's defaults. `minPool: Infinity` means a pool of fixed size, since `minPool` is later
   * lowered to `maxSize`.
   */
  defaults: Partial<PoolSettings>;
  keys: Record<string, Rule>;
  /**
   * Maps alternative key names (in lower case, without `-` and `_`) to names in `keys`. An alternative name
   * is accepted only directly after the Java pool's name, as in `dbcp2.max-conn`, because a plain `maxconn`
   * is a different dbpool setting.
   */
  renamed?: ReadonlyMap<string, string>;
  /**
   * The Java pool has a boolean `init` key. The key is skipped, since dbpool always opens its first
   * connections at the start.
   */
  hasInitFlag?: true;
  /**
   * The Java pool's keys that have no equivalent in dbpool, separated by spaces. They are listed because they
   * help to detect which Java pool a file was written for.
   */
  ignored: string;
}
