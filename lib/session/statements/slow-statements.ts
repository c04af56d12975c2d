/** The runs of one statement that took `slowQueryThreshold` or longer. Times are milliseconds. */
export interface SlowStatement {
  /** The statement's text, with `?` in place of each literal. */
  sql: string;
  /** How many runs were slow. */
  count: number;
  /** The average time of the slow runs. */
  mean: number;
  /** The time of the slowest run. */
  max: number;
}

const MAX_STATEMENTS = 50;

/** @internal A pool's slowest statements, keyed by their SQL text with each literal replaced by `?`. */
export class SlowStatements {
  readonly #bySql = new Map<string, SlowStatement>();

  record(sql: string, duration: number): void {
    const entry = this.#bySql.get(sql) ?? this.#add(sql);
    entry.count++;
    entry.mean += (duration - entry.mean) / entry.count;
    entry.max = Math.max(entry.max, duration);
  }

  /**
   * Adds an entry. If the list is full, the fastest entry is always evicted, so that a new statement is recorded
   * even when all the old ones were slower.
   */
  #add(sql: string): SlowStatement {
    const quickest = this.snapshot()[MAX_STATEMENTS - 1];
    if (quickest) this.#bySql.delete(quickest.sql);
    const entry = { sql, count: 0, mean: 0, max: 0 };
    this.#bySql.set(sql, entry);
    return entry;
  }

  /** Gives a copy of the entries, the slowest first. */
  snapshot(): SlowStatement[] {
    return Array.from(this.#bySql.values(), (entry) => ({ ...entry })).sort((a, b) => b.max - a.max);
  }
}
