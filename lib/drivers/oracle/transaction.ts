import { hasCode } from "../../errors";
import type { Isolation } from "../../settings";
import type { SqlFacts } from "../../sql/facts";
import type { TransactionMode } from "../driver";
import type { Calls } from "./calls";
import type { RawConnection } from "./oracledb";

const READ_ONLY = "SET TRANSACTION READ ONLY";
/** The code of Oracle's error "SET TRANSACTION must be first statement of transaction". */
const ALREADY_BEGUN = "ORA-01453";

/** @internal How one statement relates to the transaction, as decided before the statement is sent. */
export interface Plan {
  facts: SqlFacts;
  /** Whether the statement runs outside any transaction, and so must be committed by itself. */
  isLone: boolean;
  /** Whether the statement's own call should commit, which saves a round trip. */
  autoCommit: boolean;
  /**
   * Whether to begin a read-only transaction before the statement. That is how the pool's `readOnly` setting is
   * enforced, because Oracle has no read-only sessions before version 23ai.
   */
  needsReadOnly: boolean;
  /** Whether the open transaction had written anything before this statement. */
  hadWritten: boolean;
}

/**
 * @internal
 * Maps an isolation level to one of the two that Oracle supports. READ UNCOMMITTED becomes READ COMMITTED, and
 * REPEATABLE READ becomes SERIALIZABLE. The SQL standard allows substituting a stricter level.
 */
export function isolationLevel(isolation: Isolation): string {
  return isolation.startsWith("READ ") ? "READ COMMITTED" : "SERIALIZABLE";
}

/**
 * @internal
 * Tracks whether a session is in a transaction, and emulates auto-commit outside transactions. Oracle has neither BEGIN
 * nor an auto-commit mode: any write starts a transaction, which stays open until the client commits.
 */
export class Transaction {
  /** The pool's `readOnly` setting. */
  isReadOnlyByDefault = false;
  /**
   * Whether the session's isolation level may be SERIALIZABLE. At that level, even a SELECT starts a transaction with a
   * fixed snapshot. dbpool must commit after the SELECT, or later statements would keep reading that old snapshot.
   */
  mayBeSerializable = false;
  /**
   * Whether the pool or the borrower has begun a transaction. This is tracked here because the server does not report
   * a transaction until its first write.
   */
  #isBegun = false;
  readonly #raw: RawConnection;
  readonly #calls: Calls;

  constructor(raw: RawConnection, calls: Calls) {
    this.#raw = raw;
    this.#calls = calls;
  }

  get isOpen(): boolean {
    return this.#isBegun || this.#hasWritten;
  }

  get #hasWritten(): boolean {
    return this.#raw.transactionInProgress === true;
  }

  async begin({ isolation, readOnly = this.isReadOnlyByDefault }: TransactionMode): Promise<void> {
    // SET TRANSACTION accepts either READ ONLY or an isolation level, but not both. READ ONLY wins, because a
    // read-only transaction reads from a single snapshot, which satisfies every isolation level.
    const level = isolation && `SET TRANSACTION ISOLATION LEVEL ${isolationLevel(isolation)}`;
    const sql = readOnly ? READ_ONLY : level;
    if (sql) await this.#calls.run(() => this.#set(sql));
    this.#isBegun = true;
  }

  end(how: "commit" | "rollback"): Promise<void> {
    this.#isBegun = false;
    return this.#calls.run(() => this.#raw[how]());
  }

  plan(facts: SqlFacts): Plan {
    const kind = facts.control?.kind;
    const isLone = !this.isOpen;
    // A query or a PL/SQL block may return open cursors, so commit only after their rows are fetched. Committing
    // earlier would break a cursor that reads a temporary table (ORA-08103) or a SELECT FOR UPDATE (ORA-01002).
    const mayLeaveRows = facts.isQuery || facts.runsCode;
    return {
      facts,
      isLone,
      autoCommit: isLone && !mayLeaveRows && !begins(facts),
      needsReadOnly: isLone && this.isReadOnlyByDefault && kind !== "set-transaction" && !ends(facts),
      hadWritten: this.#hasWritten,
    };
  }

  /** Runs `send`, which sends the planned statement. After a success, call `finish` once all rows are fetched. */
  async start<R>(plan: Plan, send: () => Promise<R>): Promise<R> {
    try {
      return await this.#calls.run(async () => {
        if (plan.needsReadOnly) await this.#set(READ_ONLY);
        return send();
      });
    } catch (error) {
      if (this.#isLeftOpen(plan)) await this.#calls.tidyUp(() => this.#raw.rollback());
      else await this.#checkForHiddenEnd(plan);
      throw error;
    }
  }

  /**
   * Updates the transaction state after a statement has succeeded. Commits if the statement ran outside a
   * transaction.
   */
  async finish(plan: Plan): Promise<void> {
    const { facts } = plan;
    if (facts.makesSerializable) this.mayBeSerializable = true;
    if (begins(facts)) this.#isBegun = true;
    else if (ends(facts)) this.#isBegun = false;
    else if (!this.#isLeftOpen(plan)) await this.#checkForHiddenEnd(plan);
    // The two branches below both commit. After PL/SQL, a failed commit is thrown, because the PL/SQL may have written
    // rows. After a query, a failed commit is not thrown, because no writes are lost.
    else if (facts.runsCode) await this.start({ ...plan, needsReadOnly: false }, () => this.#raw.commit());
    else await this.#calls.tidyUp(() => this.#raw.commit());
  }

  /**
   * Whether a statement that should auto-commit has left a transaction open on the server. That transaction may hold
   * writes, locks or a snapshot, so it must be committed or rolled back before the next statement.
   */
  #isLeftOpen({ isLone, needsReadOnly }: Plan): boolean {
    return isLone && (needsReadOnly || this.mayBeSerializable || this.#hasWritten);
  }

  /**
   * Detects whether a statement has ended the open transaction as a side effect. PL/SQL can run COMMIT. DDL commits
   * even when it fails, unless the failure is a syntax error. The pool needs to know, so that it can begin the next
   * transaction with the same isolation level and read-only mode.
   */
  async #checkForHiddenEnd({ facts, hadWritten }: Plan): Promise<void> {
    const mayHaveEnded = facts.mayCommitImplicitly || facts.mayBeginOrEnd || (facts.runsCode && hadWritten);
    if (!mayHaveEnded || !this.#isBegun || this.#hasWritten) return;
    await this.#calls.tidyUp(async () => {
      // Test whether a transaction is still open by sending SET TRANSACTION, which succeeds only outside a
      // transaction.
      try {
        await this.#set(READ_ONLY);
      } catch (error) {
        if (hasCode(error, ALREADY_BEGUN)) return;
        throw error;
      }
      this.#isBegun = false;
      await this.#raw.rollback();
    });
  }

  #set(sql: string): Promise<unknown> {
    return this.#raw.execute(sql, [], { autoCommit: false });
  }
}

function begins({ control }: SqlFacts): boolean {
  return control?.kind === "set-transaction" || control?.kind === "savepoint";
}

/**
 * Whether a statement always ends the transaction if it succeeds: COMMIT, ROLLBACK, or DDL, which commits implicitly.
 */
function ends({ control, startsWithImplicitCommit }: SqlFacts): boolean {
  return control?.kind === "commit" || control?.kind === "rollback" || startsWithImplicitCommit;
}
