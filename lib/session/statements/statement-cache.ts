import type { DriverConnection, StatementMode } from "../../drivers/driver";

/** A prepared statement takes the server some sixty times the bytes of its text. */
const MAX_BYTES = 256 * 1024;
/** A longer text is seldom sent twice, so it is prepared only on request. */
const LARGE = 4096;
/** Beside this many milliseconds a parse saves nothing, and a plan made for other values can cost much. */
const SLOW = 20;

export interface CacheCounts {
  hits: number;
  misses: number;
}

/** Decides which statements of one session stay prepared on the server: the most recently used. */
export class StatementCache {
  readonly #prepared = new Map<string, { usedAt: number; bytes: number }>();
  /** Texts that are not prepared, with whether they may be. Apart, so that one-off statements evict nothing. */
  readonly #seen = new Map<string, boolean>();
  #bytes = 0;
  #ticks = 0;
  readonly #driverConnection: DriverConnection;
  readonly #counts: CacheCounts;

  constructor(driverConnection: DriverConnection, counts: CacheCounts) {
    this.#driverConnection = driverConnection;
    this.#counts = counts;
  }

  /** How to run a statement that the user prepared (`isExplicit`), or that `autoPrepare` may. */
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

  /** For `autoPrepare`: a quick run has the statement prepared at its next, and a slow one undoes that. */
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

  /** The search is linear so that a hit need not reorder anything; a miss costs a prepare anyway. */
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
