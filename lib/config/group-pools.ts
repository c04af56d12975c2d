import type { Absence } from "./config";
import { applyFrameworks, dropHibernateParts, takeSwitches } from "./dialects/frameworks";
import { ruleOfAnyDialect, dialectsMarked, isKeyOfAnyDialect } from "./dialects/vocabulary";
import { DATABASE_URL } from "./entry";
import type { Entry } from "./entry";
import { idOf, memberOf, nameOf, SPRING } from "./key-group";
import type { KeyGroup } from "./key-group";
import { isAddressKey, MANAGER_KEYS, normalize, splitLast } from "./keys";
import type { EntryReader } from "./entry-reader";

const OTHER_URL = /^["']?(https?|wss?|s?ftp|ldaps?|amqps?|smtps?|file|classpath):/i;
/**
 * Matches a prefix that introduces driver or listener properties, such as `x.prop`. A "url" key under such a
 * prefix is just a property, and does not define a pool.
 */
const PROPERTY_PREFIX = /\.(prop|listener\d*|(data-?source|additional-?jdbc)-?properties)(\.|$)/i;
/**
 * A file may define a pool without a key prefix, as in `url=...`. This pattern matches the dotted keys that also
 * belong to that pool, such as `prop.ssl`. All other dotted keys are assumed to belong to the application.
 */
const NESTED_KEY = /^(prop|datasource|listener\d*)\./i;
/**
 * Matches a key of a Java framework, such as `spring.application.name`. Such a key shows that the file configures a
 * whole application. `spring.url` and `spring.prop.x` do not match, because a user may name a pool "spring".
 */
const APPLICATION_KEY =
  /^(%[^.]*\.)?(spring|quarkus|micronaut|hibernate|javax|jakarta)\.(?!prop\.|listener)[^.]+\./i;
/**
 * The maximum number of dot-separated segments to try when matching a key to a pool's prefix. No real pool
 * name is this long.
 */
const MAX_SEGMENTS = 16;

/** A file's entries, divided into the keys of each pool, the pool manager's keys, and the rest. */
export interface Grouping {
  groups: KeyGroup[];
  /** The data sources that are turned off. */
  disabled: Absence[];
  /** The manager's own keys, such as `logfile`. */
  managers: Entry[];
  /** The keys that belong to no pool and not to the manager. */
  strays: Entry[];
  /** Whether the file configures a whole application, so that most keys are not for dbpool. */
  isApplication: boolean;
}

/**
 * Whether the file has a `drivers`, `driver` or `<prefix>.driver` key. A custom driver can have its own URL scheme,
 * so such a key lets a URL with an unknown scheme define a pool.
 */
function hasDriver(prefix: string, reader: EntryReader): boolean {
  const keys = ["drivers", "driver", `${prefix}.driver`].map(normalize);
  return reader.entries.some(({ key }) => keys.includes(normalize(key)));
}

/**
 * Returns a new, empty group of keys if the entry defines a pool, by setting a URL or a DataSource class.
 * Otherwise returns undefined.
 */
function declaredGroup(
  entry: Entry,
  reader: EntryReader,
  isApplication: boolean,
  isSpring: boolean,
): KeyGroup | undefined {
  const [typed, last] = splitLast(entry.key);
  const leaf = normalize(last);
  if (!isAddressKey(entry.key) || PROPERTY_PREFIX.test(typed)) return undefined;
  const value = reader.peek(entry).trim();
  if (OTHER_URL.test(value)) return undefined;
  if (entry.pool) return { prefix: typed, named: true, declaration: entry, members: [] };
  // An application's configuration also contains URLs for caches, migrations and web services. So a URL defines a
  // pool only if there is a sign of a database: a JDBC key name, a database URL scheme, or a `driver` key.
  if (isApplication && !/datasource/i.test(typed)) {
    const isJdbcKey = !isSpring && (leaf !== "url" || /(^|\.)(jdbc|hibernate\.connection)$/i.test(typed));
    const isPool = isJdbcKey || DATABASE_URL.test(value) || (!isSpring && hasDriver(typed, reader));
    if (!isPool) return undefined;
    if (/^quarkus\./i.test(typed) || (isSpring && /^spring\./i.test(typed))) return undefined;
  }
  const [parent, segment] = splitLast(typed);
  const isMarker =
    dialectsMarked([segment]).length > 0 && (leaf !== "url" || parent.toLowerCase() === SPRING);
  const prefix = isMarker ? parent : typed;
  return { prefix, named: !["", SPRING].includes(prefix.toLowerCase()), declaration: entry, members: [] };
}

function findGroups(reader: EntryReader, isApplication: boolean): Map<string, KeyGroup> {
  const isSpring = reader.entries.some(({ key }) => key.toLowerCase().startsWith(`${SPRING}.`));
  const groups = new Map<string, KeyGroup>();
  for (const entry of reader.entries) {
    const group = declaredGroup(entry, reader, isApplication, isSpring);
    if (!group) continue;
    const twin = groups.get(idOf(group.prefix));
    if (!twin) groups.set(idOf(group.prefix), group);
    else if (twin.prefix !== group.prefix && twin.named) {
      reader.note(
        "error",
        entry,
        `the pool names "${twin.prefix}" and "${group.prefix}" differ only in letter case`,
      );
    }
  }
  for (const id of groups.keys()) {
    const [parent, last] = splitLast(id);
    const [above, segment] = splitLast(parent);
    const isMarked = last === "datasource" && dialectsMarked([segment]).length > 0;
    const owner = id === "" ? undefined : (groups.get(parent) ?? (isMarked ? groups.get(above) : undefined));
    if (!owner) continue;
    // HikariCP's `x.dataSource.url` ends in ".url", so the loop above mistook it for a pool named "x.dataSource".
    // The key really belongs to the pool "x". A top-level `prop.url` has the same problem. Delete these false pools.
    const isHikari = normalize(splitLast(owner.declaration.key)[1]) !== "url";
    if (last === "datasource" ? isHikari : NESTED_KEY.test(`${last}.`)) groups.delete(id);
  }
  dropHibernateParts(groups, reader);
  return groups;
}

/**
 * Adds the output of `dbpool encode` to an unnamed pool. That output is a pair of keys such as `default.password`
 * and `default.decoder`. An unnamed pool's keys start with `spring.datasource` or have no prefix, so the pair would
 * otherwise belong to no pool. If the `decoder` key is missing, the `password` key is assumed to be the
 * application's and is skipped.
 */
function takeEncodedPassword(group: KeyGroup, strays: Entry[], reader: EntryReader): void {
  const poolName = group.members.findLast(({ rest }) => normalize(rest) === "poolname");
  const name = (poolName ? reader.peek(poolName.entry) : "default").toLowerCase();
  const keyed = (rest: string): Entry[] =>
    strays.filter(({ key }) => key.toLowerCase() === `${name}.${rest}`);
  if (keyed("decoder").length === 0) return;
  for (const rest of ["password", "decoder"]) {
    for (const entry of keyed(rest)) group.members.push({ entry, rest, shared: "override", optional: true });
  }
}

/** Sorts the entries into one group for each pool, the manager's keys, and the rest. */
export function groupPools(reader: EntryReader): Grouping {
  const isApplication = reader.entries.some(
    ({ key, pool }) => pool !== undefined || APPLICATION_KEY.test(key),
  );
  const groups = findGroups(reader, isApplication);
  const [only] = groups.size === 1 ? groups.values() : [];
  // A properties file for a Spring XML bean may mix prefixed and unprefixed keys, such as `jdbc.url` and
  // `maxActive`. Detect this case in a file with only one pool, so that the unprefixed keys can be assigned to that
  // pool.
  const hasBareSize =
    only?.named && reader.entries.some(({ key }) => ruleOfAnyDialect(normalize(key))?.to === "maxSize");
  const managers: Entry[] = [];
  const strays: Entry[] = [];

  const assign = (entry: Entry): unknown => {
    const segments = entry.key.split(".");
    for (let length = Math.min(segments.length - 1, MAX_SEGMENTS); length > 0; length--) {
      const group = groups.get(idOf(segments.slice(0, length).join(".")));
      if (group) return group.members.push(memberOf(entry, segments.slice(length).join(".")));
    }
    const name = normalize(entry.key);
    const nameless = groups.get("");
    if (MANAGER_KEYS.has(name) || (!nameless && /^driver(class(name)?)?$/.test(name)))
      return managers.push(entry);
    const member = memberOf(entry, entry.key);
    // A key such as `c3p0.maxPoolSize` belongs to the pool with no prefix, or else to the file's only pool.
    const owner = member.rest === entry.key ? undefined : (nameless ?? only);
    if (owner) return owner.members.push(member);
    if (hasBareSize && isKeyOfAnyDialect(name)) return only.members.push(member);
    if (nameless && (segments.length === 1 || NESTED_KEY.test(entry.key)))
      return nameless.members.push(member);
    return strays.push(entry);
  };
  reader.entries.forEach(assign);

  const all = [...groups.values()];
  const unnamed = all.filter(({ named }) => !named);
  const loose = [...strays, ...unnamed.flatMap(({ members }) => members.map(({ entry }) => entry))];
  applyFrameworks(all, loose, reader);
  for (const group of unnamed) takeEncodedPassword(group, strays, reader);
  const taken = new Set(all.flatMap(({ members }) => members.map(({ entry }) => entry)));
  const disabled: Absence[] = [];
  const enabled = all.filter((group) => {
    const off = takeSwitches(group, reader);
    if (!off) return true;
    reader.note("info", off, "turns this data source off, so it makes no pool");
    disabled.push({ name: nameOf(group), reason: `${off.key} turns it off` });
    return false;
  });
  return {
    groups: enabled,
    disabled,
    managers,
    strays: strays.filter((entry) => !taken.has(entry)),
    isApplication,
  };
}
