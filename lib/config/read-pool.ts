import { existsSync } from "node:fs";
import { resolvePoolSettings } from "../settings/resolve";
import { POOL_SETTINGS } from "../settings";
import type { PoolSettings, Report } from "../settings";
import { Choices } from "./choices";
import type { Place, PoolConfig } from "./config";
import { chooseDialect, isInitFlag } from "./dialects/choose-dialect";
import type { KeyDialect, IsOn, Rule, SettingValues } from "./dialects/dialect";
import { keepsOpenWork } from "./dialects/dialects";
import { fitSizes } from "./dialects/fit-sizes";
import { translateValue } from "./dialects/translate-value";
import { ruleOfAnyDialect, dialectNamed, isKeyOfAnyDialect, vocabularyOf } from "./dialects/vocabulary";
import { DriverKeys } from "./driver-keys";
import type { Entry } from "./entry";
import { nameOf } from "./key-group";
import type { KeyGroup, Member } from "./key-group";
import { isSafeguard, isUrlName, normalize, POOL_KEYS, splitLast, TLS_KEY } from "./keys";
import { LISTENER_KEY, readListeners } from "./read-listeners";
import { placeOf } from "./entry-reader";
import type { EntryReader } from "./entry-reader";
import { wordOf, booleanOf, isBareNumber } from "./values";

/**
 * Matches dbpool's own size keys. A pool that sets any of them uses dbpool's defaults, even if it also
 * contains keys of a Java pool such as HikariCP.
 */
const OWN_SIZES = /^(minpool|maxpool|maxsize|maxconn)$/;
/**
 * Matches the settings that are new in dbpool 1.1. A file written for 1.0 may use a key such as `types` for the
 * application's own purposes. So an invalid value for these keys must not stop the file from loading.
 */
const LATER_SETTINGS = /^(types|autoPrepare|silenceCheck|slowQueryThreshold)$/;
/** Matches a value that is clearly a plug-in: a path, a script's name, or a name with `#Export`. */
const PLUG_IN_FILE = /^\.{0,2}[\\/]|#\w|\.[cm]?[jt]s$/;
const SCRIPTS = /^(optional:)?(classpath\*?|file):|\.sql\b/i;
/**
 * Matches the URL prefix of a Java wrapper driver, such as `jdbc:p6spy:`. Such a driver only logs or traces
 * calls, and passes the rest of the URL to the real driver.
 */
const WRAPPER = /^(jdbc:)(?:p6spy|log4jdbc|otel|tracing):|^vertx-reactive:/i;
const NO_COUNTERPART = "has no counterpart in dbpool, and is ignored";
const NO_TLS =
  "unknown key, which does nothing for TLS; ask for that in the URL, as with sslmode=verify-full";
const ROLLS_BACK =
  "dbpool rolls back what a borrower leaves uncommitted, so such writes are lost; commit them, or use transaction()";

/**
 * Returns a key's priority. If several keys set the same setting, the highest priority wins. The criteria are, most
 * important first:
 * 1. Origin: an inherited "override" key beats the pool's own key, and the pool's own key beats an inherited
 * "default".
 * 2. Rule: a `strong` rule beats a normal rule, and a normal rule beats a `weak` rule.
 * 3. Name: a key that contains the Java pool's name wins. In Spring, `hikari.username` overrides `username`.
 */
function rankOf({ shared, marker }: Member, { weak, strong }: Rule): number {
  const place = shared === undefined ? 0 : shared === "override" ? 1 : -1;
  const strength = weak ? -1 : Number(strong === true);
  return place * 100 + strength * 10 + Number(marker !== undefined);
}

/**
 * Builds the `PoolConfig` of one pool from its entries. It detects which Java pool (if any) the keys were
 * written for, translates each key to a dbpool setting, and fills in that Java pool's defaults. Problems are
 * reported to the `EntryReader`.
 */
class PoolReader {
  readonly #reader: EntryReader;
  readonly #group: KeyGroup;
  readonly #dialect: KeyDialect | undefined;
  /**
   * True if the pool sets `minPool`, `maxPool`, `maxSize` or `maxconn`. The pool then uses dbpool's defaults and
   * time units instead of a Java pool's.
   */
  readonly #hasOwnSizes: boolean;
  /** The entries that apply to this pool, by normalized key. */
  readonly #keys = new Map<string, Entry>();
  readonly #choices: Choices;
  readonly #driverKeys: DriverKeys;
  #name: string;

  constructor(group: KeyGroup, reader: EntryReader) {
    this.#reader = reader;
    this.#group = group;
    this.#name = nameOf(group);
    this.#dialect = chooseDialect(group, reader);
    for (const member of group.members) {
      if (this.#isInUse(member)) this.#keys.set(normalize(member.rest), member.entry);
    }
    const hasOwnSizes = group.members.some(({ rest }) => OWN_SIZES.test(normalize(rest)));
    // A `maxSize` key normally shows that the file was written for dbpool. Quarkus is an exception, because Quarkus
    // has its own `max-size` key.
    this.#hasOwnSizes = hasOwnSizes && !vocabularyOf(this.#dialect).has("maxsize");
    this.#choices = new Choices(reader);
    this.#driverKeys = new DriverKeys(reader, this.#keys, (member, to) =>
      this.#apply(member, { to, weak: true }),
    );
  }

  read(): PoolConfig {
    for (const member of this.#group.members) this.#take(member);
    this.#takeDataSourceUrl();
    const listeners = readListeners(this.#group.members, this.#reader);
    const properties = this.#driverKeys.properties();
    const place = (setting: string): Place => {
      const entry = setting.startsWith("prop.")
        ? properties.get(setting.slice(5))
        : this.#choices.entryOf(setting);
      return placeOf(entry ?? this.#choices.entryOf("url") ?? this.#group.declaration);
    };
    const report: Report = (level, key, message) => this.#reader.note(level, place(key), message);

    const { socketTimeout, listeners: names = [], ...given } = this.#choices.values();
    const optional = this.#optional(properties);
    const listed = { properties: {}, place: place("listeners") };
    for (const name of names) {
      listeners.push(optional.has("listeners") ? { name, ...listed, optional: true } : { name, ...listed });
    }
    const settings = this.#complete(given, report);
    this.#choices.dropContradictions(settings);
    // Report contradictions among the settings. If the URL could not be read, that error has already been reported.
    // The placeholder "unread" prevents an additional "url is required" error.
    resolvePoolSettings({ url: "unread", ...settings }, report);
    checkSecrets(settings, report);

    const prop = this.#reader.texts(properties);
    if (socketTimeout !== undefined && !("socketTimeout" in prop)) {
      // The PostgreSQL property counts seconds, as in pgjdbc. The other drivers count milliseconds.
      prop.socketTimeout = String(this.#isFor(/postgres/i) ? socketTimeout / 1000 : socketTimeout);
    }
    const readAs = this.#hasOwnSizes ? undefined : this.#dialect?.name;
    const unusable = this.#unreadSafeguard();
    const { profiles } = this.#group.declaration;
    const alias = profiles && `%${profiles}.${this.#name}`;
    return { name: this.#name, alias, settings, prop, listeners, placeOf: place, readAs, optional, unusable };
  }

  /**
   * Returns the pool's non-essential settings and driver properties, each mapped to its location in the file. The
   * pool can run without these keys, so an invalid value is only a warning.
   */
  #optional(properties: Map<string, Entry>): PoolConfig["optional"] {
    const settings = this.#choices.entries().filter(([setting]) => setting !== "url");
    const keys = [
      ...settings,
      ...Array.from(properties, ([name, entry]) => [`prop.${name}`, entry] as const),
    ];
    const tolerated = keys.filter(([, entry]) => this.#reader.isTolerated(entry));
    return new Map(tolerated.map(([key, entry]) => [key, placeOf(entry)]));
  }

  /**
   * Finds a security-related key, such as the TLS mode, that was ignored because its value is invalid. A pool
   * with such a key must not be created.
   */
  #unreadSafeguard(): PoolConfig["unusable"] {
    for (const { entry, rest } of this.#group.members) {
      const cause = this.#reader.whyIgnored(entry);
      // In a list such as `connectionProperties=a=1;b=2`, the names of the properties are in the value.
      const names = /properties$/i.test(rest) ? entry.value : rest;
      if (cause !== undefined && isSafeguard(names)) return { place: placeOf(entry), cause };
    }
    return undefined;
  }

  /** Fills in the Java pool's defaults, and strips a wrapper driver's prefix, such as `p6spy:`, from the URL. */
  #complete(given: Partial<PoolSettings>, report: Report): Partial<PoolSettings> {
    const dialect = this.#dialect;
    if (!dialect) return given;
    const settings = { ...given };
    if (given.url !== undefined && WRAPPER.test(given.url)) {
      settings.url = given.url.replace(WRAPPER, "$1");
      delete settings.driver;
    }
    // The driver property prepareThreshold can turn autoPrepare on. But a value among a Java pool's driver
    // properties, such as `dataSource.prepareThreshold`, was tuned for the Java driver, so keep autoPrepare off in
    // that case. A prepareThreshold in the URL or under `prop.` still turns autoPrepare on.
    const isTunedForJava = [...this.#keys].some(
      ([key, { value }]) =>
        !key.startsWith("prop.") && !isUrlName(key) && /preparethreshold/i.test(key + value),
    );
    if (isTunedForJava && !/preparethreshold/i.test(given.url ?? "")) settings.autoPrepare ??= false;
    if (this.#hasOwnSizes) return this.#choices.hasOptionalSize ? fitSizes(settings, {}, report) : settings;

    const defaults: SettingValues = { ...dialect.defaults };
    for (const rule of Object.values(dialect.keys)) {
      if (rule.implied && !this.#whyUnused(rule)) Object.assign(defaults, { [rule.to]: rule.implied });
    }
    // Hibernate opens the minimum number of connections at the start, whichever pool it uses.
    if (this.#group.dialect === "Hibernate" && given.minPool !== undefined)
      defaults.init = Math.max(given.minPool, 0);
    return fitSizes(settings, defaults, report);
  }

  /**
   * Whether a key applies to this pool. A key for a different Java pool is ignored, such as `tomcat.maxActive` in a
   * HikariCP pool. The exception is a key such as `tomcat.url` when the pool has no other URL.
   */
  #isInUse(member: Member): boolean {
    const fits = ({ marker }: Member): boolean =>
      marker === undefined || !!this.#dialect?.marker?.test(marker);
    if (fits(member)) return true;
    const isUrl = ({ rest }: Member): boolean => isUrlName(rest);
    return member.entry === this.#group.declaration && !this.#group.members.filter(isUrl).some(fits);
  }

  /** Whether the pool's URL or DataSource class is for this database. */
  #isFor(database: RegExp): boolean {
    const entries = [this.#group.declaration, this.#keys.get("datasourceclassname")];
    // Test only the URL's scheme, because a host's name may contain any word.
    return entries.some((entry) => entry && database.test(this.#reader.peek(entry).split(/[/@]/, 1).join()));
  }

  readonly #isOn: IsOn = (key) => {
    const entry = this.#keys.get(normalize(key));
    const word = entry ? wordOf(this.#reader.peek(entry)) : "";
    return word === "" ? undefined : (booleanOf(word) ?? /^[^-$]*[1-9]/.test(word));
  };

  /** Reads one key: as a setting, as a driver property, or as a key to report. */
  #take(member: Member): void {
    const { entry, rest } = member;
    const reader = this.#reader;
    if (member.optional) reader.tolerate(entry);
    if (LISTENER_KEY.test(rest)) return;
    if (!this.#isInUse(member)) {
      const message = `is not used, as the pool "${this.#name}" is read as ${this.#dialect?.name ?? ""}`;
      return reader.unknown(entry, member.shared === "default" ? "info" : "warning", message);
    }
    const key = normalize(rest).replace(/\[0]$/, "");
    const rule = this.#ruleFor(key);
    if (rule?.optional) reader.tolerate(entry);
    if (this.#driverKeys.take(member)) return;
    if (this.#dialect?.hasInitFlag && isInitFlag(member, reader)) return;

    if (key === "schema" && SCRIPTS.test(reader.peek(entry))) {
      reader.note("info", entry, "names Spring's SQL scripts, which are not run");
    } else if (keepsOpenWork(key, this.#dialect, this.#isOn)) {
      reader.note("warning", entry, ROLLS_BACK);
    } else if (rule) {
      // Apply the key, unless it is a `driver` key that several data sources or profiles share. A shared driver may
      // be for a different database than this pool's, so dbpool chooses the driver from the URL instead.
      if (!member.optional || rule.to !== "driver") this.#apply(member, rule);
    } else if (key === "poolname" && !this.#group.named) {
      this.#name = String(reader.value(entry, key, "text") ?? this.#name);
    } else if (!this.#takeEnablingKey(entry, key) && !(key === "type" && this.#dialect)) {
      this.#unknown(member, key);
    }
  }

  /**
   * Finds the translation rule for a key. It looks first among the keys of the detected Java pool, then among
   * dbpool's own settings, and last among the keys of other Java pools.
   */
  #ruleFor(key: string): Rule | undefined {
    const to = POOL_KEYS.get(key);
    const own: Rule | undefined = to && {
      to,
      ...(POOL_SETTINGS[to].type === "seconds" && { seconds: true }),
      ...(this.#mayMeanSomethingElse(key, to) && { optional: true }),
    };
    const vocabulary = vocabularyOf(this.#dialect);
    const theirs = vocabulary.get(key);
    if (own && theirs && this.#hasOwnSizes) {
      const entry = this.#keys.get(key);
      if (entry && own.seconds !== theirs.seconds && isBareNumber(this.#reader.peek(entry))) {
        const message = `this pool mixes dbpool's keys with ${this.#dialect?.name ?? ""}'s, which has another unit for this one; add a unit`;
        // dbpool and the Java pool use different units for this key, so a number without a unit is ambiguous. That
        // is normally an error. It is only a warning if the key prefix or file format implied the Java pool, because
        // the user then probably means dbpool's unit.
        this.#reader.note(this.#group.dialect ? "warning" : "error", entry, message);
      }
      return own;
    }
    if (vocabulary.has(key)) return theirs;
    // Real files mix the keys of several Java pools, so fall back to another Java pool's rule for this key. An XML
    // file may name its Java pool explicitly. In that case the fallback rule gets a low priority (`weak`), so the
    // keys of the named Java pool win.
    const borrowed = ruleOfAnyDialect(key);
    return (
      own ?? (borrowed && this.#group.declaration.pool?.dialect ? { ...borrowed, weak: true } : borrowed)
    );
  }

  #mayMeanSomethingElse(key: string, setting: string): boolean {
    const entry = this.#keys.get(key);
    if (!entry || !this.#reader.isLenient || !LATER_SETTINGS.test(setting)) return false;
    return !PLUG_IN_FILE.test(this.#reader.peek(entry));
  }

  /**
   * Handles a Java pool's on/off key that only enables another key. For example, `removeAbandoned` enables
   * `removeAbandonedTimeout`. Returns whether `key` is such a key. A non-boolean value is reported as a problem.
   */
  #takeEnablingKey(entry: Entry, key: string): boolean {
    const rules = Object.values(this.#dialect?.keys ?? {});
    const rule = rules.find(({ needs }) => needs?.some((name) => normalize(name) === key));
    if (rule?.optional) this.#reader.tolerate(entry);
    if (rule) this.#reader.value(entry, key, "boolean");
    return rule !== undefined;
  }

  /**
   * Returns a message that explains why the rule's key has no effect in this pool, or false if the key does
   * take effect.
   */
  #whyUnused({ needs, whyUnused }: Rule): string | false {
    if (needs && !needs.some(this.#isOn)) return `has no effect without ${needs[0] ?? ""}=true`;
    return whyUnused?.(this.#isOn) ?? false;
  }

  /**
   * Returns whether JDBC calls a namespace of tables a "catalog" or a "schema" on this pool's database. MySQL uses
   * "catalog", unless a driver property such as `databaseTerm=schema` is set. Other databases use "schema".
   */
  #term(): Rule["term"] {
    const texts = Array.from(this.#keys, ([key, entry]) => `${key}=${this.#reader.peek(entry)}`);
    const asksForSchemas = texts.some((text) => /(databaseTerm|useCatalogTerm)]?=schema/i.test(text));
    return this.#isFor(/mysql|mariadb/i) && !asksForSchemas ? "catalog" : "schema";
  }

  /** Translates a key's value and records it as a candidate for its setting, or reports why the key has no effect. */
  #apply(member: Member, rule: Rule): void {
    const { entry } = member;
    const reason = this.#whyUnused(rule);
    if (reason) return this.#reader.note("info", entry, reason);
    if (rule.term && rule.term !== this.#term()) {
      if (rule.term === "catalog") return this.#reader.note("info", entry, "has no effect on this database");
      return this.#reader.note(
        "warning",
        entry,
        "has no effect on MySQL, as in Java; name the database in the URL",
      );
    }
    const values = translateValue(entry, rule, this.#reader, this.#isFor(/oracle/i));
    if (!values || Object.keys(values).length === 0) return;
    const optional = member.optional === true || rule.optional;
    this.#choices.offer(rule.to, { entry, values, rank: rankOf(member, rule), optional });
  }

  #takeDataSourceUrl(): void {
    const url = this.#driverKeys.dataSourceUrl(this.#choices.entryOf("url"));
    if (typeof url === "object") this.#apply({ ...url, shared: "override" }, { to: "url" });
    else if (url)
      this.#choices.offer("url", { entry: this.#group.declaration, values: { url }, rank: Infinity });
  }

  /** Reports a key of the pool that no rule covers, and suggests the key that was probably meant. */
  #unknown({ entry, rest }: Member, key: string): void {
    const dialect = this.#dialect;
    const isKnown = [dialect, dialectNamed(this.#group.dialect)].some((each) => vocabularyOf(each).has(key));
    if (dialect && (isKnown || isKeyOfAnyDialect(key)))
      return this.#reader.note("info", entry, NO_COUNTERPART);
    if (TLS_KEY.test(rest)) return this.#reader.unknown(entry, "warning", NO_TLS);
    if (dialect && ruleOfAnyDialect(splitLast(key)[1])?.to === "maxSize") {
      return this.#reader.unknown(
        entry,
        "warning",
        `this size is not used, as the pool is read as ${dialect.name}`,
      );
    }
    const known = [
      ...Object.keys(dialect?.keys ?? {}),
      ...Object.keys(POOL_SETTINGS),
      "username",
      "maxconn",
      "expiry",
    ];
    const [first = "", ...deeper] = rest.split(".");
    const near = this.#reader.suggest(first, deeper.length > 0 ? ["prop", "dataSource"] : known);
    const meant = near && entry.key.slice(0, -rest.length) + [near, ...deeper].join(".");
    if (dialect && !meant && !this.#hasOwnSizes) this.#reader.unknown(entry, "info", NO_COUNTERPART);
    else this.#reader.unknown(entry, "warning", "unknown key", meant);
  }
}

function checkSecrets({ password = "", passwordFile, decoder }: Partial<PoolSettings>, report: Report): void {
  if (passwordFile !== undefined && !existsSync(passwordFile)) {
    report("warning", "passwordFile", "the file does not exist; no login will work until it does");
  }
  if (decoder === undefined && /^(aes:v\d+:|ENC\(.*\)$|\{cipher})/.test(password)) {
    report("warning", "password", "the password looks encoded, but the pool has no decoder");
  }
}

export function readPool(group: KeyGroup, reader: EntryReader): PoolConfig {
  return new PoolReader(group, reader).read();
}
