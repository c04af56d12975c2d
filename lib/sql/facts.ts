import { type Dialect, dialectOf, OTHER } from "./dialects";
import type { SqlFacts } from "./sql-facts";

export type { SessionState, SqlFacts, TransactionControl } from "./sql-facts";

/**
 * The length of the longest SQL text to cache. V8 hashes a very long string by its length alone, so longer texts would
 * collide as Map keys.
 */
const MAX_CACHED_LENGTH = 16_000;
const MAX_CACHE_BYTES = 4 * 1024 * 1024;
/** The estimated bytes of a cache entry apart from its SQL text: the `SqlFacts` object and the Map entry. */
const ENTRY_BYTES = 320;
/**
 * The probability of caching a new SQL text once the cache has overflowed. An overflow suggests that the program
 * inlines its values, so that texts seldom repeat. Storing a text costs as much as parsing it, so storing them all
 * would waste time. A text that does repeat is still cached eventually.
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
 * Analyses the SQL like `factsOf`, but more precisely, because the caller states whether a backslash escapes a quote in
 * this session. The result is not cached.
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
  // When the cache is full, clear it completely. This is simpler than LRU eviction, which adds work to every lookup.
  // The cost is that each SQL text still in use is parsed once more.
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
 * Parses the SQL once for each parsing mode that a session might use, such as ANSI_QUOTES, and merges the results. If
 * the results differ, the safer value wins. For example, `mayWrite` is true if any mode finds a write.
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
  // For an unknown database, take the transaction-control fields from the first parsing mode only. That mode is the
  // most lenient, so it recognises anything that looks like a COMMIT or a BEGIN.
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
