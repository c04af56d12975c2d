interface Level {
  /** Resolves when the latest transaction of this level has ended. */
  last?: Promise<void>;
}

/**
 * Orders the `transaction` calls on one borrowed connection. A call made during another transaction's callback is
 * nested, and starts without waiting for that transaction. Sibling calls, such as two in one `Promise.all`, run one
 * at a time, because a session can have only one open transaction.
 */
export class Nesting {
  readonly #levels: Level[] = [{}];

  /** Calls `transact` after all earlier transactions at the same nesting depth have ended. */
  async inOrder<R>(transact: () => Promise<R>): Promise<R> {
    const level = this.#levels.at(-1) as Level;
    const before = level.last;
    let finish!: () => void;
    const mine = (level.last = new Promise((resolve) => (finish = resolve)));
    try {
      if (before) await before;
      return await transact();
    } finally {
      if (level.last === mine) level.last = undefined;
      finish();
    }
  }

  /**
   * Runs `work`, a transaction's callback, one nesting level deeper. Each level has its own queue of `transaction`
   * calls. Nested calls therefore run one at a time, without queueing behind the outer transaction.
   */
  async descend<R>(work: () => R | PromiseLike<R>): Promise<R> {
    const level: Level = {};
    this.#levels.push(level);
    try {
      return await work();
    } finally {
      this.#levels.splice(this.#levels.indexOf(level), 1);
    }
  }
}
