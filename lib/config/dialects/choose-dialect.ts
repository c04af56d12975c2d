import { SPRING } from "../key-group";
import type { KeyGroup, Member } from "../key-group";
import { normalize, POOL_KEYS, splitLast } from "../keys";
import type { EntryReader } from "../entry-reader";
import { booleanOf } from "../values";
import type { KeyDialect } from "./dialect";
import { dialectNamed, dialectsMarked, GUESSABLE, isKeyOfAnyDialect, vocabularyOf } from "./vocabulary";

/** Whether a key is the Druid pool's boolean `init=true` or `init=false`, as opposed to dbpool's numeric `init`. */
export function isInitFlag({ entry, rest }: Member, reader: EntryReader): boolean {
  return normalize(rest) === "init" && booleanOf(reader.peek(entry)) !== undefined;
}

/** Returns the Java pools that match the class name in Spring's `type` key or Hibernate's `provider_class` key. */
function byType(members: Member[], reader: EntryReader): KeyDialect[] {
  const type = members.find(({ rest }) => normalize(rest) === "type");
  return dialectsMarked(
    type
      ? reader
          .peek(type.entry)
          .trim()
          .split(/\.|ConnectionProvider/)
      : [],
  );
}

/** Returns the Java pools that are named inside the keys. For example, `x.hikari.idleTimeout` names HikariCP. */
function byMarkers(members: Member[]): KeyDialect[] {
  return dialectsMarked(members.flatMap(({ marker }) => marker ?? []));
}

/**
 * Detects which Java pool, such as HikariCP, one pool's keys were written for. Returns undefined if the keys
 * are dbpool's own, or consist only of a URL and credentials.
 */
export function chooseDialect(
  { prefix, members, dialect }: KeyGroup,
  reader: EntryReader,
): KeyDialect | undefined {
  const isSpring = `${prefix.toLowerCase()}.`.startsWith(`${SPRING}.`);
  const keys = members.map(({ rest }) => normalize(rest));
  const own = members.filter(({ shared }) => shared !== "default");
  const defaults = members.filter(({ shared }) => shared === "default");
  const implied = dialectNamed(dialect);
  const defaultType = byType(defaults, reader);
  const candidates = [
    byType(own, reader),
    byMarkers(own),
    byMarkers(defaults),
    implied ? [implied] : [],
    defaultType,
    keys.some((key) => /^(datasource(classname$|\.)|poolname$)/.test(key)) ? dialectsMarked(["hikari"]) : [],
  ].find((dialects) => dialects.length > 0);

  // Collect the keys that exist in Java pools but not in dbpool, as evidence of which Java pool the file is
  // for. Exclude c3p0's `driverClass`, because many files that are not for c3p0 use that key too.
  const foreign = keys.filter(
    (key) => isKeyOfAnyDialect(key) && !POOL_KEYS.has(key) && key !== "driverclass",
  );
  const known = (each: KeyDialect, among: string[]): number =>
    among.filter((key) => vocabularyOf(each).has(key)).length;
  // Score each Java pool mainly by how many of the Java-only keys (`foreign`) it recognizes. Keys that also
  // exist in dbpool, and a pool name such as "druid", only break a tie.
  const hinted = dialectsMarked([splitLast(prefix)[1], ...(isSpring ? ["hikari", "tomcat"] : [])]);
  const hasInitFlag = members.some((member) => isInitFlag(member, reader));
  const score = (each: KeyDialect): number =>
    Number(defaultType.includes(each)) * 10_000 +
    known(each, foreign) * 100 +
    (known(each, keys) + Number(hasInitFlag && each.hasInitFlag === true)) * 2 +
    Number(hinted.includes(each));
  const [best] = (candidates ?? GUESSABLE).toSorted((a, b) => score(b) - score(a));
  if (best && (candidates ?? known(best, foreign) > 0)) return best;
  // Spring Boot uses HikariCP unless it is told otherwise.
  return isSpring ? dialectNamed("HikariCP") : undefined;
}
