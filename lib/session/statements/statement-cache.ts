import type { DriverConnection, StatementMode } from "../../drivers/driver";

/**
 * The most bytes of SQL text that one session keeps prepared. On the server, a prepared statement uses about sixty
 * times as much memory as its text.
 */
const MAX_BYTES = 256 * 1024;
/** `autoPrepare` skips a text that is longer than this, since such a text is seldom sent twice. */
const LARGE = 4096;
/**
 * `autoPrepare` does not prepare a statement that takes this many milliseconds or more. Parsing is a small part of
 * such a statement's time, and a cached plan that was chosen for other parameter values could make it much slower.
 */
const SLOW = 20;

export interface CacheCounts {
  hits: number;
  misses: number;
}

/**
 * Decides which statements of one session stay prepared on the server. When the cache is full, it drops the
 * statement that was used longest ago. The driver does the preparing and the closing.
 */
export class StatementCache {
  readonly #prepared = new Map<string, { usedAt: number; bytes: number }>();
  /**
   * The SQL texts that have run but are not prepared yet. The value says whether the text may be prepared. They are
   * kept apart from `#prepared`, so that one-off texts cannot evict prepared statements.
   */
  readonly #seen = new Map<string, boolean>();
  #bytes = 0;
  #ticks = 0;
  readonly #driverConnection: DriverConnection;
  readonly #counts: CacheCounts;

  constructor(driverConnection: DriverConnection, counts: CacheCounts) {
    this.#driverConnection = driverConnection;
    this.#counts = counts;
  }

  /** Chooses how to send a statement. `isExplicit` is true for one from `prepare()`, and false for `autoPrepare`. */
  modeFor(sql: string, isExplicit: boolean, capacity: number): StatementMode {
    const uncached = isExplicit ? "once" : "plain";
    if (this.#prepared.size > capacity) this.#evict(capacity, MAX_BYTES);
    if (capacity === 0) return uncached;
    const entry = this.#prepared.get(sql);
    if (entry) {
      entry.usedAt = ++this.#ticks;
      if (this.#driverConnection.isPrepared?.(sql) === false) this.#counts.misses++;
      else this.#counts.hits++;
      return "cached";
    }
    this.#counts.misses++;
    const mayKeep = this.#seen.get(sql) ?? (isExplicit && this.#examine(sql, capacity));
    if (!mayKeep) return uncached;
    const bytes = Buffer.byteLength(sql);
    if (bytes > MAX_BYTES) return uncached;
    this.#evict(capacity - 1, MAX_BYTES - bytes);
    this.#seen.delete(sql);
    this.#prepared.set(sql, { usedAt: ++this.#ticks, bytes });
    this.#bytes += bytes;
    return "cached";
  }

  /**
   * Records a statement's run time for `autoPrepare`. A fast statement will be prepared the next time it runs. A slow
   * statement is removed from the cache.
   */
  noteRun(sql: string, serverTime: number, capacity: number): void {
    if (serverTime >= SLOW) {
      this.#seen.delete(sql);
      this.drop(sql);
    } else if (sql.length <= LARGE && !this.#prepared.has(sql) && !this.#seen.has(sql)) {
      this.#examine(sql, capacity);
    }
  }

  #examine(sql: string, capacity: number): boolean {
    const mayKeep = this.#driverConnection.canKeep?.(sql) ?? true;
    if (sql.length > LARGE) return mayKeep;
    if (this.#seen.size >= capacity) this.#seen.delete(this.#seen.keys().next().value as string);
    this.#seen.set(sql, mayKeep);
    return mayKeep;
  }

  /**
   * Evicts the least recently used statements until the cache fits these limits. It scans for the oldest entry, so
   * that a cache hit does not have to maintain an ordered list.
   */
  #evict(size: number, bytes: number): void {
    while (this.#prepared.size > size || this.#bytes > bytes) {
      let oldest = { sql: "", usedAt: Infinity };
      for (const [sql, { usedAt }] of this.#prepared) if (usedAt < oldest.usedAt) oldest = { sql, usedAt };
      this.drop(oldest.sql);
    }
  }

  clear(): void {
    for (const sql of this.#prepared.keys()) this.drop(sql);
  }

  drop(sql: string): void {
    const entry = this.#prepared.get(sql);
    if (!entry) return;
    this.#prepared.delete(sql);
    this.#bytes -= entry.bytes;
    this.#driverConnection.forget(sql);
  }
}
