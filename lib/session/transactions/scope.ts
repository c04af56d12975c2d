import type { TransactionMode } from "../../drivers/driver";

/** One call of `transaction`: the outermost, or a savepoint. */
export interface Scope {
  mode: TransactionMode;
  savepoint: string | undefined;
  outcome: "running" | "committed" | "rolledBack";
}

interface Level {
  /** Resolves when the latest transaction of this level has ended. */
  last?: Promise<void>;
}

/**
 * Tells apart the `transaction` calls of one borrow. One made while another's callback runs nests in it;
 * those made side by side, as by `Promise.all`, run one after another, since a session has one transaction.
 */
export class Nesting {
  readonly #levels: Level[] = [{}];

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

  /** A callback starts. Returns the function to call at its end. */
  descend(): () => void {
    const level: Level = {};
    this.#levels.push(level);
    return () => this.#levels.splice(this.#levels.indexOf(level), 1);
  }
}
