import { type Dialect, dialectOf, OTHER } from "./dialects";
import type { SqlFacts } from "./sql-facts";

export type { SessionState, SqlFacts, TransactionControl } from "./sql-facts";

/**
 * Longer SQL is not cached. V8 hashes a very long string by its length alone, so such keys would collide in the Map.
 */
const MAX_CACHED_LENGTH = 16_000;
const MAX_CACHE_BYTES = 4 * 1024 * 1024;
/** The estimated bytes of a cache entry apart from its SQL text: the `SqlFacts` object and the Map entry. */
const ENTRY_BYTES = 320;
/**
 * Once the cache has overflowed, only this fraction of new SQL texts is cached, chosen at random. An overflow
 * suggests that the program inlines values and seldom repeats a text, so caching, which costs as much as parsing, is
 * mostly wasted. A text that does recur is still cached sooner or later.
 */
const SHARE_STORED = 1 / 16;

/** Caches the analysis of recent SQL, by driver name and then by SQL text. */
const caches = new Map<string, Map<string, SqlFacts>>();
let cacheBytes = 0;
let hasOverflowed = false;

/**
 * Analyses what the SQL does, such as whether it writes or commits, in the named driver's dialect. Results are cached.
 */
export function factsOf(sql: string, driverName: string): SqlFacts {
  if (sql.length > MAX_CACHED_LENGTH) return readAllWays(sql, dialectOf(driverName));
  return caches.get(driverName)?.get(sql) ?? readAndCache(sql, driverName);
}

/**
 * Like `factsOf`, for a session where it is known whether a backslash escapes a quote. That makes the result more
 * precise. It is not cached.
 */
export function factsUnder(sql: string, driverName: string, backslashEscapes: boolean): SqlFacts {
  const dialect = dialectOf(driverName);
  const [first, ...others] = dialect.readings.filter(({ backslashIn }) => !!backslashIn === backslashEscapes);
  return readAllWays(sql, first && dialect !== OTHER ? { readings: [first, ...others] } : dialect);
}

function readAndCache(sql: string, driverName: string): SqlFacts {
  if (hasOverflowed && Math.random() >= SHARE_STORED) return readAllWays(sql, dialectOf(driverName));
  // Copy the SQL before caching it. It may be a slice of a much larger string, and V8 would keep that whole string
  // alive. Splitting and joining forces a real copy.
  const copy = [sql.slice(0, 1), sql.slice(1)].join("");
  const facts = readAllWays(copy, dialectOf(driverName));
  const bytes = 2 * copy.length + ENTRY_BYTES;
  // When the cache is full, clear all of it. Each text still in use must then be parsed once more, but lookups need no
  // LRU bookkeeping.
  if (cacheBytes + bytes > MAX_CACHE_BYTES) {
    caches.clear();
    hasOverflowed = true;
    cacheBytes = 0;
  }
  cacheBytes += bytes;
  const cache = caches.get(driverName) ?? new Map<string, SqlFacts>();
  caches.set(driverName, cache.set(copy, facts));
  return facts;
}

/**
 * Parses the SQL under every setting that a session might have, and merges the results. Where they differ, the safer
 * answer wins: for example, the SQL may write if it does so under any setting.
 */
function readAllWays(sql: string, dialect: Dialect): SqlFacts {
  let usual: SqlFacts | undefined;
  let joined: SqlFacts | undefined;
  let mayVary = true;
  for (const reading of dialect.readings) {
    if (reading.isVariant && !mayVary) continue;
    const reader = new reading.rules(sql, reading);
    const facts = reader.read();
    usual ??= facts;
    if (!reading.isVariant) mayVary = reader.lexer.lastDoubtfulQuote >= 0;
    // Ignore a setting under which the SQL is a syntax error, because the server would then run none of it.
    if (!reader.isRefused) joined = joined ? cautious(joined, facts) : facts;
  }
  const facts = (joined ?? usual) as SqlFacts;
  if (dialect !== OTHER) return facts;
  // For an unknown database, use the transaction control that the first parse found. That parse has the most lenient
  // rules, so anything that looks like a COMMIT or a BEGIN is treated as one.
  return { ...facts, control: usual?.control, firstControl: usual?.firstControl, dependsOnEscapes: false };
}

/** Merges the results of parsing the same SQL in two ways. Each field gets the value that is safe under both. */
function cautious(a: SqlFacts, b: SqlFacts): SqlFacts {
  if (JSON.stringify(a) === JSON.stringify(b)) return a;
  return {
    statementCount: Math.max(a.statementCount, b.statementCount),
    isData: a.isData && b.isData,
    isQuery: a.isQuery && b.isQuery,
    access: a.access === "read" || b.access === "write" ? b.access : a.access,
    mayWrite: a.mayWrite || b.mayWrite,
    hasTimeLiteral: a.hasTimeLiteral || b.hasTimeLiteral,
    changesSession: a.changesSession || b.changesSession,
    leaves: [...new Set([...a.leaves, ...b.leaves])],
    isLocalSet: a.isLocalSet && b.isLocalSet,
    switchesDatabase: a.switchesDatabase || b.switchesDatabase,
    makesSerializable: a.makesSerializable || b.makesSerializable,
    runsCode: a.runsCode || b.runsCode,
    control: a.control && b.control,
    firstControl: a.firstControl && b.firstControl,
    startsWithCommit: a.startsWithCommit || b.startsWithCommit,
    mayBeginOrEnd: a.mayBeginOrEnd || b.mayBeginOrEnd,
    maySteerWithin: a.maySteerWithin || b.maySteerWithin,
    mayCommitImplicitly: a.mayCommitImplicitly || b.mayCommitImplicitly,
    startsWithImplicitCommit: a.startsWithImplicitCommit && b.startsWithImplicitCommit,
    dependsOnEscapes: true,
  };
}
