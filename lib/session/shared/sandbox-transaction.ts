import { messageOf } from "../../errors";
import type { Statement } from "../statements/statement";
import { SharedTransaction } from "./shared-transaction";

/**
 * The name of the savepoint that is set when a test sandbox opens. On closing, the sandbox rolls back to this
 * savepoint. A commit destroys all savepoints, so if that rollback fails, the test's work may have been committed.
 */
const START = "dbpool_sandbox";
/**
 * The name of the savepoint that a sandbox sets before each statement that the tested code runs outside a transaction
 * of its own. On PostgreSQL a failed statement fails the sandbox's whole transaction, and rolling back to this
 * savepoint makes the transaction usable again.
 */
const GUARD = "dbpool_lone";
/** On these databases a failed statement leaves its transaction usable, so no savepoint is needed before it. */
const NEED_NO_GUARD = ["mysql", "oracle"];

/**
 * The transaction of `pool.sandbox()`. The code under test expects to run outside any transaction. So the sandbox
 * accepts that code's transaction options, recovers from its failed statements, and refuses any statement that
 * would really commit.
 */
export class SandboxTransaction extends SharedTransaction {
  #isGuarded = false;
  #hasEndedEarly = false;
  #hasTemporaryTable = false;

  async start(): Promise<void> {
    await this.session.transactions.scopes.ensureTransaction();
    await this.#send(`SAVEPOINT ${START}`);
  }

  #send(sql: string): Promise<unknown> {
    return this.session.driverConnection.execute(sql, undefined, "plain");
  }

  override assertHarmless(statement: Statement): void {
    super.assertHarmless(statement);
    const { mayCommitImplicitly, leaves } = this.exactFacts(statement);
    this.#hasTemporaryTable ||= leaves.includes("temporary table");
    if (!mayCommitImplicitly) return;
    const message = "this statement would commit the sandbox, as DDL does here; run it before sandbox()";
    throw this.session.error("CONFIG_INVALID", message);
  }

  override accept(): Promise<boolean> {
    return Promise.resolve(false);
  }

  override async beforeLoneStatement(): Promise<void> {
    if (NEED_NO_GUARD.includes(this.session.driver.name)) return;
    await this.#send(`SAVEPOINT ${GUARD}`);
    this.#isGuarded = true;
  }

  /**
   * Releases the savepoint that was set before the previous statement. If that statement failed, rolls back to the
   * savepoint first. This runs just before the next command, not right after the statement, because a streamed
   * statement can fail long after it starts.
   */
  override async beforeStep(): Promise<void> {
    const { transactionState, releaseSavepoint } = this.session.driverConnection;
    this.#hasEndedEarly ||= transactionState === "idle";
    if (!this.#isGuarded) return;
    this.#isGuarded = false;
    if (transactionState === "failed") await this.#send(`ROLLBACK TO SAVEPOINT ${GUARD}`);
    if (releaseSavepoint) await this.#send(`${releaseSavepoint} ${GUARD}`);
  }

  /** Rolls back the sandbox's work. If some of that work may have stayed in the database, returns the reason. */
  async findLeak(): Promise<string | undefined> {
    const { driverConnection, death } = this.session;
    const ended = "a statement ended its transaction, as a procedure with a COMMIT does";
    if (this.#hasEndedEarly) return ended;
    if (death || driverConnection.transactionState === "aborted") return undefined;
    try {
      // A sandbox that has failed is rolled back already.
      if (!this.isOver) await this.#send(`ROLLBACK TO SAVEPOINT ${START}`);
    } catch (error) {
      return this.session.death ? undefined : `${ended} (${messageOf(error)})`;
    }
    // MySQL warns when a rollback was incomplete. Ignore that warning if the sandbox made a temporary table,
    // because such a table causes it too, and the session reset will drop the table.
    const isPartial = driverConnection.rollbackWasPartial === true && !this.#hasTemporaryTable;
    return isPartial ? "it changed a table that has no transactions, such as one of MyISAM" : undefined;
  }
}
