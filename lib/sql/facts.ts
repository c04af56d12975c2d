import { type Dialect, dialectOf, OTHER } from "./dialects";
import type { SqlFacts } from "./sql-facts";

export type { SessionState, SqlFacts, TransactionControl } from "./sql-facts";

/** V8 hashes a longer string by its length alone, so such keys would collide. */
const MAX_CACHED_LENGTH = 16_000;
const MAX_CACHE_BYTES = 4 * 1024 * 1024;
/** What an entry takes besides its text: the facts, and its place in the map. */
const ENTRY_BYTES = 320;
/**
 * A program that overflows the cache writes values into its texts, and seldom repeats one. Storing a text costs as
 * much as reading it, so from then on only this share is stored. A text that does recur soon gets in.
 */
const SHARE_STORED = 1 / 16;

/** The facts of recent texts, by driver name and then by text. */
const caches = new Map<string, Map<string, SqlFacts>>();
let cacheBytes = 0;
let hasOverflowed = false;

/** What a text of SQL does on the database of the driver with this name. A repeated text is only looked up. */
export function factsOf(sql: string, driverName: string): SqlFacts {
  if (sql.length > MAX_CACHED_LENGTH) return readAllWays(sql, dialectOf(driverName));
  return caches.get(driverName)?.get(sql) ?? readAndCache(sql, driverName);
}

/** The facts for a session that is known to take a backslash for an escape, or known not to. They are not cached. */
export function factsUnder(sql: string, driverName: string, backslashEscapes: boolean): SqlFacts {
  const dialect = dialectOf(driverName);
  const [first, ...others] = dialect.readings.filter(({ backslashIn }) => !!backslashIn === backslashEscapes);
  return readAllWays(sql, first && dialect !== OTHER ? { readings: [first, ...others] } : dialect);
}

function readAndCache(sql: string, driverName: string): SqlFacts {
  if (hasOverflowed && Math.random() >= SHARE_STORED) return readAllWays(sql, dialectOf(driverName));
  // A slice of a string keeps the whole string alive. Joining two parts makes a copy, which holds only this text.
  const copy = [sql.slice(0, 1), sql.slice(1)].join("");
  const facts = readAllWays(copy, dialectOf(driverName));
  const bytes = 2 * copy.length + ENTRY_BYTES;
  // Starting afresh costs each text in use one more reading, and spares every lookup the upkeep of an order.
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

/** Reads a text in each way that a session might, and keeps the cautious value of each fact. */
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
    // A session that refuses the text runs none of it, so that reading has no effects to allow for.
    if (!reader.isRefused) joined = joined ? cautious(joined, facts) : facts;
  }
  const facts = (joined ?? usual) as SqlFacts;
  if (dialect !== OTHER) return facts;
  // On an unknown database, what looks like a COMMIT or a BEGIN is taken for one.
  return { ...facts, control: usual?.control, firstControl: usual?.firstControl, dependsOnEscapes: false };
}

/** Joins the facts of two readings, so that they hold whichever the server follows. */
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
