import type { DriverConnection, StatementMode } from "../drivers/driver";

/** Decides which statements of one session stay prepared on the server: the most recently used. */
export class StatementCache {
  /** By the time of their last use. */
  readonly #prepared = new Map<string, { usedAt: number }>();
  /** Run once so far. Kept apart, so that a flood of one-off statements evicts nothing. */
  readonly #seen = new Set<string>();
  #ticks = 0;
  readonly #link: DriverConnection;
  readonly #counts: { hits: number; misses: number };

  constructor(link: DriverConnection, counts: { hits: number; misses: number }) {
    this.#link = link;
    this.#counts = counts;
  }

  /** How to run a statement that the user prepared (`isExplicit`), or that may be prepared if it repeats. */
  modeFor(sql: string, isExplicit: boolean, capacity: number): StatementMode {
    if (this.#prepared.size > capacity) this.shrinkTo(capacity);
    if (capacity === 0) return isExplicit ? "once" : "plain";
    const entry = this.#prepared.get(sql);
    if (entry) {
      entry.usedAt = ++this.#ticks;
      this.#counts.hits++;
      return "cached";
    }
    this.#counts.misses++;
    if (this.#link.canKeep?.(sql) === false) return isExplicit ? "once" : "plain";
    if (!isExplicit && !this.#seen.delete(sql)) {
      if (this.#seen.size >= capacity) this.#seen.delete(this.#seen.values().next().value as string);
      this.#seen.add(sql);
      return "plain";
    }
    this.shrinkTo(capacity - 1);
    this.#prepared.set(sql, { usedAt: ++this.#ticks });
    return "cached";
  }

  /** The search is linear so that a hit need not reorder anything; a miss costs a prepare anyway. */
  shrinkTo(size: number): void {
    while (this.#prepared.size > size) {
      let oldest = { sql: "", usedAt: Infinity };
      for (const [sql, { usedAt }] of this.#prepared) if (usedAt < oldest.usedAt) oldest = { sql, usedAt };
      this.drop(oldest.sql);
    }
  }

  drop(sql: string): void {
    if (this.#prepared.delete(sql)) this.#link.forget(sql);
  }
}
