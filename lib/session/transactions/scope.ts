import type { TransactionMode } from "../../drivers/driver";

/** A transaction as its caller sees it. On the server it is the whole transaction, or a savepoint inside that. */
export class Scope {
  readonly mode: TransactionMode;
  /** The scope that this one is part of. The outermost scope has none. */
  readonly parent: Scope | undefined;
  outcome: "running" | "committed" | "rolledBack" = "running";
  /** The error that led to the rollback, where one is known. */
  cause: unknown = undefined;
  savepoint: string | undefined = undefined;
  /** How many writes the transaction had recorded when the savepoint was set. See `Scopes.noteWrite`. */
  writesBefore = 0;
  /**
   * The savepoint's name, if the borrower created it with a SAVEPOINT statement. The enclosing transaction may commit
   * while such a savepoint is still open. By contrast, an open nested `transaction` call makes that commit fail.
   */
  givenName: string | undefined = undefined;
  /** True if an `atomic` call opened this transaction or savepoint. Queries in that call's async context join it. */
  isAtomic = false;
  /**
   * True for a nested transaction that asked to be read-only. It is only a savepoint, which the server cannot make
   * read-only, so the pool refuses its writes instead.
   */
  refusesWrites: boolean;

  constructor(mode: TransactionMode, parent: Scope | undefined) {
    this.mode = mode;
    this.parent = parent;
    this.refusesWrites = parent?.refusesWrites ?? false;
  }

  /** Whether this scope is `outer`, or a part of it at any depth. */
  isWithin(outer: Scope): boolean {
    return this === outer || (this.parent?.isWithin(outer) ?? false);
  }

  /**
   * The transaction or savepoint that now owns the work done in this one. A savepoint owns its work until it commits,
   * and then the work passes to its parent. For example, if a savepoint has committed inside a transaction that is
   * still open, the savepoint's `heir` is that transaction.
   */
  get heir(): Scope {
    return this.outcome === "committed" && this.parent ? this.parent.heir : this;
  }
}
