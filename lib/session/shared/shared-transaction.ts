import { nextTurn } from "../../clock";
import type { TransactionControl, SqlFacts } from "../../sql/facts";
import { factsUnder } from "../../sql/facts";
import { ISOLATIONS } from "../../settings";
import type { Session } from "../session";
import type { Statement } from "../statements/statement";
import type { Scope } from "../transactions/scope";

/** A borrow that is using a shared transaction. It is notified if the connection is lost. */
export interface Member {
  onLost(): void;
}

/**
 * The transaction of an outermost `atomic` call. Every borrower inside that call shares this transaction. The class
 * tracks those borrowers, and decides which statements and transaction options they may use. The subclass
 * `SandboxTransaction` overrides some of those rules.
 */
export class SharedTransaction {
  readonly session: Session;
  /** The outermost scope. */
  readonly root: Scope;
  /** The borrows that have not been returned. */
  readonly members = new Set<Member>();
  /** Set once the callback of `atomic` has finished. The promise resolves when the commit or rollback is complete. */
  ending: Promise<unknown> | undefined = undefined;
  /** True once the server has reported a deadlock or serialization failure, even if an ORM then wrapped the error. */
  sawConflict = false;

  constructor(session: Session, root: Scope) {
    this.session = session;
    this.root = root;
    session.notifyOfLoss({ onLost: () => this.members.forEach((member) => member.onLost()) });
  }

  /**
   * Whether the transaction has committed or rolled back. After that, do not use `session`, because the pool may have
   * lent it to another borrower.
   */
  get isOver(): boolean {
    return this.root.outcome !== "running";
  }

  /**
   * Called when the `atomic` callback has finished. From now on, new borrowers wait for `outcome`, the promise of the
   * commit or rollback.
   *
   * If any borrower is still active, the returned promise delays the commit by one turn of the event loop. That delay
   * lets a query that nobody awaited enter the queue ahead of the commit.
   */
  stopLending(outcome: Promise<unknown>): Promise<void> | undefined {
    this.ending = outcome;
    return this.members.size > 0 ? nextTurn() : undefined;
  }

  refusal(what: string, advice: string): Error {
    return this.session.error("CONFIG_INVALID", `inside atomic or a sandbox, ${what}; ${advice}`);
  }

  /**
   * Returns the lexer's analysis of the statement. If the analysis depends on whether a backslash escapes a quote,
   * the SQL is scanned again with the server's actual setting.
   */
  protected exactFacts(statement: Statement): SqlFacts {
    const { driver, driverConnection } = this.session;
    const facts = statement.factsFor(driver);
    const { backslashEscapes } = driverConnection;
    const canDecide = facts.dependsOnEscapes && backslashEscapes !== undefined;
    return canDecide ? factsUnder(statement.sql, driver.name, backslashEscapes) : facts;
  }

  /** Throws if the statement would end or disturb the transaction. */
  assertHarmless(statement: Statement): void {
    const { mayBeginOrEnd, maySteerWithin } = this.exactFacts(statement);
    if (!mayBeginOrEnd && !maySteerWithin) return;
    throw this.refusal(
      "this statement cannot run, as it may begin, end or change a transaction",
      "send BEGIN, COMMIT, ROLLBACK and savepoints each as an ordinary query of its own",
    );
  }

  /**
   * Checks the options of a nested transaction, such as its isolation level, and throws if the outer transaction
   * cannot satisfy them. Resolves with true if the nested transaction is read-only, in which case the pool must
   * refuse its writes.
   */
  async accept({ isolation, readOnly, hasOtherOptions }: Omit<TransactionControl, "kind">): Promise<boolean> {
    if (hasOtherOptions) {
      throw this.refusal(
        "an inner transaction takes only an isolation level and an access mode",
        "drop the rest",
      );
    }
    if (!isolation) return readOnly === true;
    const { driverConnection, pool, transactions } = this.session;
    await transactions.scopes.ensureTransaction();
    const given =
      this.root.mode.isolation ??
      (await driverConnection.currentIsolation?.()) ??
      pool.settings.isolation ??
      "READ COMMITTED";
    if (ISOLATIONS.indexOf(isolation) <= ISOLATIONS.indexOf(given)) return readOnly === true;
    throw this.refusal(
      `an inner transaction cannot be ${isolation}, as the outer one is ${given}`,
      "give that isolation to the outermost atomic",
    );
  }

  /** A hook that runs in the session's queue before each statement or transaction command of a borrow. */
  beforeStep?(): Promise<void>;
  /** A hook that runs just before a statement, unless the statement is inside a nested transaction or savepoint. */
  beforeLoneStatement?(): Promise<void>;
}
