import { onNextTurn } from "../../clock";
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
 * The transaction of one outermost `atomic` call, which other borrows share. It knows those borrows, and the
 * rules for what they may do. `SandboxTransaction` changes some of the rules.
 */
export class SharedTransaction {
  readonly session: Session;
  /** The outermost scope. */
  readonly root: Scope;
  /** The borrows that have not been returned. */
  readonly members = new Set<Member>();
  /** Set once the callback of `atomic` has finished. The promise resolves when the commit or rollback is complete. */
  ending: Promise<unknown> | undefined = undefined;
  /** Whether the server has reported a deadlock or serialization failure, however a library then wrapped it. */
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
   * Makes new borrowers wait for `outcome`, which is the commit or rollback. Existing borrowers get one more turn of
   * the event loop to queue their statements, so that a query that nobody awaited can still run before the commit.
   */
  stopLending(outcome: Promise<unknown>): Promise<void> | undefined {
    this.ending = outcome;
    return this.members.size > 0 ? new Promise((resolve) => onNextTurn(resolve)) : undefined;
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
   * Throws if this transaction cannot provide the options that a nested transaction asks for, such as its isolation
   * level. Returns true if the pool must refuse writes in the nested transaction.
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
