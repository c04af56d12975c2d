import type { Entry } from "../entry";
import { idOf, memberOf, SPRING } from "../key-group";
import type { KeyGroup, Member } from "../key-group";
import { isAddressKey, isUrlName, normalize, POOL_KEYS, splitLast } from "../keys";
import type { EntryReader } from "../entry-reader";
import { ADDRESS_KEYS } from "./data-source-url";
import { booleanOf } from "../values";
import { ruleOfAnyDialect, dialectNamed, isKeyOfAnyDialect, vocabularyOf } from "./vocabulary";

/**
 * Describes a set of keys outside a pool's prefix that also apply to the pool. For example,
 * `hibernate.c3p0.max_size` applies to the pool that `hibernate.connection.url` defines.
 */
interface Share {
  /** The prefix that the shared keys start with, in lower case, such as "hibernate.connection.". */
  under: string;
  /**
   * Selects which keys under the prefix apply to the pool. Before the test, the key is lowercased, and its prefix
   * and every `-` and `_` are removed.
   */
  keys: RegExp;
  /** If true, the shared keys override the pool's own keys. Otherwise the pool's own keys win. */
  overrides?: true;
  /** Translates a shared key, without its prefix, into the name of the corresponding pool key. */
  rename?: (rest: string) => string;
}

/** Describes where a Java framework, such as Quarkus or Hibernate, puts a pool's keys in its configuration file. */
interface Layout {
  dialect?: string;
  shares: Share[];
  rename?: Share["rename"];
}

const LOGIN = /^(user(name)?|password)$/;
const LOGIN_AND_TYPE = /^(username|password|type|driverclassname)$/;
const ANOTHER_POOL = /^(hikari|druid|dbcp2?|c3p0|agroal)\./;
const SLOW_QUERY = /^(logslowquery|session\.events\.log\.logqueriesslowerthanms)$/;
const HIBERNATE_SESSION = /^connection\.(username|password|isolation|autocommit)$/i;
const SWITCH = /^(enabled?|active|jdbc)$/;

/** The prefixes that Hibernate takes its URL from, in the order in which it tries them. */
const HIBERNATE_URLS = ["hibernate.connection", "jakarta.persistence.jdbc", "javax.persistence.jdbc"];

function druidShares(parent: string): Share[] {
  return [
    { under: parent, keys: /^druid\.(?!enabled?$)/ },
    { under: parent, keys: LOGIN_AND_TYPE },
  ];
}

/**
 * Translates the `X` of `hibernate.connection.X`. An unknown `X` becomes a driver property, as it does in
 * Hibernate.
 */
function renameHibernateKey(rest: string): string {
  const key = normalize(rest);
  if (key === "providerclass") return "type";
  const isKnown =
    POOL_KEYS.has(key) ||
    isKeyOfAnyDialect(key) ||
    vocabularyOf(dialectNamed("Hibernate")).has(key) ||
    /^(prop\.|listener|datasource|connectionproperties$)/.test(key);
  return isKnown ? rest : `prop.${rest}`;
}

function hibernateShares(parent: string): Share[] {
  return [
    { under: `${parent}hibernate.`, keys: ANOTHER_POOL, overrides: true },
    { under: `${parent}hibernate.`, keys: SLOW_QUERY, rename: () => "slowQueryThreshold" },
    { under: `${parent}hibernate.connection.`, keys: /./, rename: renameHibernateKey },
    { under: `${parent}jakarta.persistence.jdbc.`, keys: LOGIN },
    { under: `${parent}javax.persistence.jdbc.`, keys: LOGIN },
  ];
}

/**
 * A table that recognizes a Java framework from a pool's lowercased key prefix. Each row has a pattern and a
 * function that returns the framework's `Layout`. The function's `parent` argument is the pattern's first capture
 * group: for "app.hibernate.connection", `parent` is "app.".
 */
const LAYOUTS: [RegExp, layout: (parent: string, id: string) => Layout][] = [
  [/^(.*\.|)druid\.[^.]+$/, (parent) => ({ dialect: "Druid", shares: druidShares(parent) })],
  [
    /^(.*\.)dynamic\.datasource\.[^.]+$/,
    (parent) => ({
      shares: [
        { under: `${parent}dynamic.`, keys: ANOTHER_POOL },
        { under: `${parent}dynamic.`, keys: /^enabled$/ },
        { under: parent, keys: /^type$/ },
      ],
    }),
  ],
  [
    /^()c3p0\.named-configs\.[^.]+$/,
    () => ({ dialect: "c3p0", shares: [{ under: "", keys: /^c3p0\.(?!namedconfigs\.)/ }] }),
  ],
  [
    /^((?:%[^.]*\.)?quarkus\.datasource\.(?:.+\.)?)(?:jdbc|reactive)$/,
    (parent, id) => ({
      dialect: "Quarkus",
      rename: (rest) => rest.replace(/^(postgresql|mysql)\.ssl-?mode$/i, "prop.sslmode"),
      // One Quarkus data source can have two pools, `jdbc` and `reactive`. Both pools share the data source's login.
      // Each pool also has an on/off key with the pool's own name: `jdbc=false` disables only the JDBC pool.
      shares: [
        { under: parent, keys: new RegExp(`^(username|password|dbkind|active|${id.slice(parent.length)})$`) },
      ],
    }),
  ],
  // Before Quarkus 1.3, the keys had no "jdbc" segment, as in `quarkus.datasource.url`.
  [/^()quarkus\.datasource(?:\.[^.]+)?$/, () => ({ dialect: "Quarkus", shares: [] })],
  [
    /^(.*\.|)hibernate\.connection$/,
    (parent) => ({ dialect: "Hibernate", shares: hibernateShares(parent), rename: renameHibernateKey }),
  ],
  [/^(.*\.|)(?:javax|jakarta)\.persistence\.jdbc$/, (parent) => ({ shares: hibernateShares(parent) })],
  // The URL is in `hibernate.hikari.jdbcUrl`, while the login may still be in `hibernate.connection.*`.
  [/^(.*\.|)hibernate$/, () => ({ shares: [], rename: (rest) => rest.replace(HIBERNATE_SESSION, "$1") })],
];

function hasOnlyLogin({ members }: KeyGroup): boolean {
  return members.every(({ rest }) => {
    const key = normalize(rest);
    return /^(url|user|password|driver)$/.test(POOL_KEYS.get(key) ?? ruleOfAnyDialect(key)?.to ?? "");
  });
}

function layoutOf(group: KeyGroup, isAlone: boolean, isDruidApplication: boolean): Layout | undefined {
  // In Tomcat and c3p0 XML files, one element contains all of a pool's keys, so there are no outside keys to add.
  // Hibernate XML is the exception: its keys have several prefixes, so it needs the `LAYOUTS` lookup below.
  const { dialect } = group.declaration.pool ?? {};
  if (dialect && dialect !== "Hibernate") return { dialect, shares: [] };
  const id = idOf(group.prefix);
  for (const [pattern, layout] of LAYOUTS) {
    const parent = pattern.exec(id)?.[1];
    if (parent !== undefined) return layout(parent, id);
  }
  if (`${id}.`.startsWith(`${SPRING}.`)) {
    return group.named && isDruidApplication ? { shares: druidShares(`${SPRING}.`) } : undefined;
  }
  // A properties file for a Spring XML bean may contain both `jdbc.url` and `hibernate.c3p0.max_size`. If the
  // file has only one pool, with just a URL and credentials, apply those Hibernate keys to that pool.
  if (isAlone && hasOnlyLogin(group)) return { shares: [{ under: "hibernate.", keys: ANOTHER_POOL }] };
  return undefined;
}

function sharedMember(entry: Entry, { under, keys, overrides, rename }: Share): Member | undefined {
  const id = idOf(entry.key);
  if (!id.startsWith(under)) return undefined;
  const rest = entry.key.slice(entry.key.length - (id.length - under.length));
  if (!keys.test(normalize(rest))) return undefined;
  // Each pool must specify its own servers. So a pool never inherits a URL or DataSource class as a default, and
  // never inherits `replicas`.
  if ((isAddressKey(rest) && !overrides) || normalize(splitLast(rest)[1]) === "replicas") return undefined;
  const member = memberOf(entry, rename ? rename(rest) : rest);
  return { ...member, shared: overrides ? "override" : "default", optional: !isAddressKey(rest) };
}

/**
 * Applies the conventions of Java frameworks, such as Quarkus and Hibernate, to each pool's group of keys. It sets
 * `group.dialect` to the Java pool that the framework uses. It also adds keys from outside the pool's prefix, such
 * as `hibernate.c3p0.max_size`. `loose` lists the candidates: all entries that belong to no named pool.
 */
export function applyFrameworks(groups: KeyGroup[], loose: Entry[], reader: EntryReader): void {
  const type = reader.entries.findLast(({ key }) => key.toLowerCase() === `${SPRING}.type`);
  const isDruidApplication = type !== undefined && /druid/i.test(reader.peek(type));
  for (const group of groups) {
    const layout = layoutOf(group, groups.length === 1, isDruidApplication);
    if (!layout) continue;
    group.dialect = layout.dialect ?? group.declaration.pool?.dialect;
    for (const member of group.members) {
      if (member.entry.profiles !== group.declaration.profiles) member.optional = true;
      const rest = member.marker ? undefined : layout.rename?.(member.rest);
      if (rest !== undefined && rest !== member.rest) Object.assign(member, { rest, optional: true });
    }
    const own = new Set(group.members.map(({ entry }) => entry));
    const others = loose.filter((entry) => !own.has(entry));
    const shared = layout.shares.flatMap((share) =>
      others.flatMap((each) => sharedMember(each, share) ?? []),
    );
    // The standard JPA keys do not reveal which JPA implementation is used. Assume Hibernate if the file also
    // contains a `hibernate.*` key.
    const isJpa = !group.declaration.pool && idOf(group.prefix).endsWith(".persistence.jdbc");
    if (isJpa && others.some(({ key }) => /(^|\.)hibernate\./i.test(key))) group.dialect = "Hibernate";
    group.members = [...shared, ...group.members];
  }
}

/**
 * Removes keys such as `enabled` and `active` from a data source's group. Returns the entry that turns the
 * data source off, if there is one.
 */
export function takeSwitches(group: KeyGroup, reader: EntryReader): Entry | undefined {
  if (!/datasource|druid\./i.test(group.prefix)) return undefined;
  const isSwitch = ({ entry, rest }: Member): boolean =>
    SWITCH.test(normalize(rest)) && booleanOf(reader.peek(entry)) !== undefined;
  const switches = group.members.filter(isSwitch).map(({ entry }) => entry);
  group.members = group.members.filter((member) => !isSwitch(member));
  return switches.find((entry) => booleanOf(reader.peek(entry)) === false);
}

/**
 * Deletes key groups that look like separate pools but are parts of one Hibernate pool. Their keys can then be
 * assigned to the real pool, which is the group with Hibernate's URL.
 * - In a JPA persistence unit, all other groups are deleted.
 * - In other files, the `hibernate.hikari` group is deleted if it has a DataSource class but no server address.
 */
export function dropHibernateParts(groups: Map<string, KeyGroup>, reader: EntryReader): void {
  const hasAddress = (id: string): boolean =>
    reader.entries.some(({ key }) => {
      const name = normalize(splitLast(key)[1]);
      return idOf(key).startsWith(`${id}.hikari.`) && (isUrlName(name) || ADDRESS_KEYS.test(name));
    });
  for (const [id, { declaration }] of groups) {
    const unit = declaration.pool?.name;
    const parent = unit === undefined ? /^(.*\.|)hibernate$/.exec(id)?.[1] : `${idOf(unit)}.`;
    if (parent === undefined) continue;
    const main = HIBERNATE_URLS.map((prefix) => groups.get(parent + prefix)?.declaration).find(Boolean);
    if (!main || main === declaration) continue;
    if (unit === undefined && (isUrlName(splitLast(declaration.key)[1]) || hasAddress(id))) continue;
    groups.delete(id);
    if (HIBERNATE_URLS.includes(id.slice(parent.length)) && reader.peek(declaration) !== reader.peek(main)) {
      reader.note("warning", declaration, `is not used, as Hibernate takes ${main.key} first`);
    }
  }
}
