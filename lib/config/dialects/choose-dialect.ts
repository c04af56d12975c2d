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
 * Detects which Java pool library, such as HikariCP, a group of keys was written for. Returns undefined if the group
 * has only dbpool's own keys, or only a URL and credentials.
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

  // Collect the Java-only keys, such as `maximumPoolSize`. These keys are the evidence for which Java pool the file
  // was written for. c3p0's `driverClass` is excluded, because it is also common in non-c3p0 files.
  const foreign = keys.filter(
    (key) => isKeyOfAnyDialect(key) && !POOL_KEYS.has(key) && key !== "driverclass",
  );
  const known = (each: KeyDialect, among: string[]): number =>
    among.filter((key) => vocabularyOf(each).has(key)).length;
  // Score each candidate Java pool, mainly by how many of the file's Java-only keys (`foreign`) the candidate
  // supports. Two weaker signs break a tie: supported keys that dbpool also has, and a key prefix such as "druid".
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
