const LEAST_PATIENCE = 20;
/** One check that a blocked process made slow must not hide dead items for long. */
const MOST_PATIENCE = 1000;
const MEMORY = 10_000;

/**
 * Learns how long a healthy check takes. Under overload the first waiter is always nearly out of time, and
 * a pool that gave up on its checks for that would destroy one sound item after another.
 */
export class CheckPace {
  #slowest = 0;
  #notedAt = 0;

  /** What a check gets even from a borrower in a hurry. */
  get leastPatience(): number {
    return Math.min(Math.max(2 * this.#slowest, LEAST_PATIENCE), MOST_PATIENCE);
  }

  note(took: number, now: number): void {
    if (took < this.#slowest && now < this.#notedAt + MEMORY) return;
    this.#slowest = took;
    this.#notedAt = now;
  }
}
