import { messageOf } from "../../errors";
import type { Statement } from "../statements/statement";
import { SharedTransaction } from "./shared-transaction";

/** This savepoint is set first. A commit destroys it, which is how `findLeak` knows of one. */
const START = "dbpool_sandbox";
/** This savepoint is set before a lone statement, so that the statement's failure can be undone. */
const GUARD = "dbpool_lone";
/** On these databases a failed statement leaves its transaction usable, so it needs no guard. */
const NEED_NO_GUARD = ["mysql", "oracle"];

/**
 * The transaction of `pool.sandbox()`. The code under test believes that it runs outside any transaction, so
 * its options are accepted, its failures spoil nothing, and whatever would commit is refused.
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

  /** Drops the last statement's guard only now, since a stream can fail long after its start. */
  override async beforeStep(): Promise<void> {
    const { transactionState, releaseSavepoint } = this.session.driverConnection;
    this.#hasEndedEarly ||= transactionState === "idle";
    if (!this.#isGuarded) return;
    this.#isGuarded = false;
    if (transactionState === "failed") await this.#send(`ROLLBACK TO SAVEPOINT ${GUARD}`);
    if (releaseSavepoint) await this.#send(`${releaseSavepoint} ${GUARD}`);
  }

  /** Undoes the sandbox's work, and says how some of it may have stayed in the database, if so. */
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
    // The server gives the same warning for a temporary table, which the reset will drop.
    const isPartial = driverConnection.rollbackWasPartial === true && !this.#hasTemporaryTable;
    return isPartial ? "it changed a table that has no transactions, such as one of MyISAM" : undefined;
  }
}
