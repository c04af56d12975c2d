import { SPRING } from "../group";
import type { Group, Member } from "../group";
import { normalize, POOL_KEYS, splitLast } from "../keys";
import type { Source } from "../source";
import { bare } from "../values";
import type { Dialect } from "./dialect";
import { dialectNamed, dialectsMarked, GUESSABLE, isAnyonesKey, vocabularyOf } from "./vocabulary";

/** Whether a key is Druid's `init=true` or `init=false`. dbpool's own `init` is a count. */
export function isInitFlag({ entry, rest }: Member, source: Source): boolean {
  return normalize(rest) === "init" && /^(true|false)$/.test(bare(source.peek(entry)));
}

/** The dialects that match the pool class in Spring's `type` key or Hibernate's `provider_class`. */
function byType(members: Member[], source: Source): Dialect[] {
  const type = members.find(({ rest }) => normalize(rest) === "type");
  return dialectsMarked(
    type
      ? source
          .peek(type.entry)
          .trim()
          .split(/\.|ConnectionProvider/)
      : [],
  );
}

/** The dialects whose names stand inside the keys, as "hikari" does in `x.hikari.idleTimeout`. */
function byMarkers(members: Member[]): Dialect[] {
  return dialectsMarked(members.flatMap(({ marker }) => marker ?? []));
}

/**
 * Finds the Java pool that a group's keys were written for. Returns undefined for dbpool's own keys, and for
 * a group that has only a URL and a login.
 */
export function chooseDialect({ prefix, members, dialect }: Group, source: Source): Dialect | undefined {
  const isSpring = `${prefix.toLowerCase()}.`.startsWith(`${SPRING}.`);
  const keys = members.map(({ rest }) => normalize(rest));
  const own = members.filter(({ shared }) => shared !== "default");
  const defaults = members.filter(({ shared }) => shared === "default");
  const implied = dialectNamed(dialect);
  const defaultType = byType(defaults, source);
  const candidates = [
    byType(own, source),
    byMarkers(own),
    byMarkers(defaults),
    implied ? [implied] : [],
    defaultType,
    keys.some((key) => /^(datasource(classname$|\.)|poolname$)/.test(key)) ? dialectsMarked(["hikari"]) : [],
  ].find((dialects) => dialects.length > 0);

  // Collect the keys that only Java pools know. `driverClass` is c3p0's key, but it proves nothing, because
  // many files that are not for c3p0 use it too.
  const foreign = keys.filter((key) => isAnyonesKey(key) && !POOL_KEYS.has(key) && key !== "driverclass");
  const known = (each: Dialect, among: string[]): number =>
    among.filter((key) => vocabularyOf(each).has(key)).length;
  // Score each dialect mainly by how many of those keys it knows. Keys that dbpool shares, and a pool name
  // such as "druid", only break a tie.
  const hinted = dialectsMarked([splitLast(prefix)[1], ...(isSpring ? ["hikari", "tomcat"] : [])]);
  const hasInitFlag = members.some((member) => isInitFlag(member, source));
  const score = (each: Dialect): number =>
    Number(defaultType.includes(each)) * 10_000 +
    known(each, foreign) * 100 +
    (known(each, keys) + Number(hasInitFlag && each.hasInitFlag === true)) * 2 +
    Number(hinted.includes(each));
  const [best] = (candidates ?? GUESSABLE).toSorted((a, b) => score(b) - score(a));
  if (best && (candidates ?? known(best, foreign) > 0)) return best;
  // Spring Boot uses HikariCP unless it is told otherwise.
  return isSpring ? dialectNamed("HikariCP") : undefined;
}
