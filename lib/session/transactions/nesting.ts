interface Level {
  /** Resolves when the latest transaction of this level has ended. */
  last?: Promise<void>;
}

/**
 * Orders the `transaction` calls of one borrow. A call that is made while another's function runs starts at
 * once, inside it. Calls made side by side, as by `Promise.all`, run one after another, since a session has only
 * one transaction at a time.
 */
export class Nesting {
  readonly #levels: Level[] = [{}];

  /** Calls `transact` once the earlier transactions of the current level have ended. */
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
   * Runs a transaction's callback. Any `transaction` calls made while the callback runs are nested: they wait for
   * each other, but not for the enclosing transaction to end.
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
