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
   * The dbpool settings to use when the key's value is 0. For example, Tomcat treats `maxActive=0` as 100, whereas
   * dbpool's `maxSize=0` means no limit.
   */
  zero?: SettingValues;
  /**
   * The on/off keys that enable this key, such as `removeAbandoned` for `removeAbandonedTimeout`. This key takes
   * effect only if at least one of the listed keys is true.
   */
  needs?: readonly string[];
  /**
   * The Java pool's default value for this key. The default is used when the file enables the feature but omits this
   * key: for example, `removeAbandoned=true` without `removeAbandonedTimeout`.
   */
  implied?: number;
  /**
   * Returns a message if this key has no effect because of the pool's other keys. Returns false if this key applies.
   */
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
   * Marks a key with a generic name, such as `socketTimeout`. Such a name is weak evidence of which Java pool a file
   * was written for, so detection uses it only to break a tie. The rule also applies only to this Java pool, and is
   * never a fallback for other Java pools.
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
   * If true, these rules apply only to a file that explicitly names this Java pool. dbpool never detects this Java
   * pool from key names, and never uses its rules as a fallback for another Java pool.
   */
  onlyByName?: true;
  /**
   * The Java pool's defaults. `minPool: Infinity` means a pool of fixed size, since `minPool` is later
   * lowered to `maxSize`.
   */
  defaults: Partial<PoolSettings>;
  keys: Record<string, Rule>;
  /**
   * Maps alternative key names (in lower case, without `-` and `_`) to the Java pool's standard key names. An
   * alternative name must directly follow the Java pool's name, as in `dbcp2.max-conn`. The restriction avoids a
   * clash: a plain `maxconn` is dbpool's alias for `maxSize`.
   */
  renamed?: ReadonlyMap<string, string>;
  /**
   * True if the Java pool has an `init=true` key that opens its connections at startup, as Druid does. dbpool skips
   * that key, because dbpool always opens its initial connections at startup.
   */
  hasInitFlag?: true;
  /**
   * The Java pool's keys that have no equivalent in dbpool, separated by spaces. They are listed because they
   * help to detect which Java pool a file was written for.
   */
  ignored: string;
}
