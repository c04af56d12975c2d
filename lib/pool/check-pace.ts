const LEAST_PATIENCE = 20;
/** One step that a blocked process made slow must not hide dead items for long. */
const MOST_PATIENCE = 1000;
/** How long a measured time says something about the next one. */
export const MEMORY = 10_000;

/**
 * Learns how long a healthy check takes. Under overload the first waiter is always nearly out of time, and
 * a pool that gave up on its checks for that would destroy one sound item after another.
 */
export class CheckPace {
  /** A login is several round trips, so it tells of a distant server before any check has. */
  lastConnect = 0;
  #slowest = 0;
  #notedAt = 0;

  /** What a check gets even from a borrower in a hurry. */
  leastPatience(now: number): number {
    return Math.min(Math.max(2 * this.#recent(now), this.lastConnect / 2, LEAST_PATIENCE), MOST_PATIENCE);
  }

  note(took: number, now: number): void {
    if (took < this.#recent(now)) return;
    this.#slowest = took;
    this.#notedAt = now;
  }

  #recent(now: number): number {
    return now < this.#notedAt + MEMORY ? this.#slowest : 0;
  }
}
