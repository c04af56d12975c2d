import { messageOf } from "../../errors";
import type { Statement } from "../statements/statement";
import { SharedTransaction } from "./shared-transaction";

/**
 * The name of the savepoint that is set when a test sandbox opens. On closing, the sandbox rolls back to this
 * savepoint. A commit destroys all savepoints, so if that rollback fails, the test's work may have been committed.
 */
const START = "dbpool_sandbox";
/**
 * The name of a savepoint that protects a test sandbox from failed statements. A sandbox runs a whole test in one
 * transaction, and on PostgreSQL one failed statement aborts that transaction. So the sandbox sets this savepoint
 * before each standalone statement, and rolls back to the savepoint if the statement fails.
 */
const GUARD = "dbpool_lone";
/** On these databases a failed statement leaves its transaction usable, so no savepoint is needed before it. */
const NEED_NO_GUARD = ["mysql", "oracle"];

/**
 * The transaction that `pool.sandbox()` wraps around a test. The code under test does not know that it runs inside a
 * transaction. So this class accepts any options on that code's own transactions, and recovers after a failed
 * statement. It also refuses any statement that would commit the test's work.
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
   * savepoint first.
   *
   * A streamed statement can fail long after it starts, so this clean-up is delayed until just before the next
   * command.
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
    // MySQL warns when a rollback could not undo every change. A temporary table also triggers that warning, but is
    // harmless because the session reset drops it. So ignore the warning if the sandbox created a temporary table.
    const isPartial = driverConnection.rollbackWasPartial === true && !this.#hasTemporaryTable;
    return isPartial ? "it changed a table that has no transactions, such as one of MyISAM" : undefined;
  }
}
