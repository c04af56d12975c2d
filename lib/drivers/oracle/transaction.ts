import { hasCode } from "../../errors";
import type { Isolation } from "../../settings";
import type { SqlFacts } from "../../sql/facts";
import type { TransactionMode } from "../driver";
import type { Calls } from "./calls";
import type { RawConnection } from "./oracledb";

const READ_ONLY = "SET TRANSACTION READ ONLY";
/** "SET TRANSACTION must be first statement of transaction". */
const ALREADY_BEGUN = "ORA-01453";

/** @internal How one statement relates to the transaction, as decided before the statement is sent. */
export interface Plan {
  facts: SqlFacts;
  /** Whether the statement runs outside any transaction, and so must be committed by itself. */
  isLone: boolean;
  /** Whether the statement's own call should commit, which saves a round trip. */
  autoCommit: boolean;
  /** Whether a read-only transaction must be begun first. Before 23ai, Oracle has no read-only sessions. */
  needsReadOnly: boolean;
  /** Whether the open transaction had written anything before this statement. */
  hadWritten: boolean;
}

/** @internal Oracle has two isolation levels. As the SQL standard allows, each other level gets the next stricter one. */
export function isolationLevel(isolation: Isolation): string {
  return isolation.startsWith("READ ") ? "READ COMMITTED" : "SERIALIZABLE";
}

/**
 * @internal
 * Knows whether one session is in a transaction, and commits each statement that runs outside of one.
 * Oracle has neither BEGIN nor an auto-commit mode: a write begins a transaction, and the client must ask for each commit.
 */
export class Transaction {
  /** The pool's `readOnly` setting. */
  isReadOnlyByDefault = false;
  /** Whether the session's level may be SERIALIZABLE. A query then takes a snapshot that lasts until a commit. */
  mayBeSerializable = false;
  /** Whether the pool or the borrower has begun a transaction. The server reports one only from its first write. */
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
    // SET TRANSACTION takes one clause only. READ ONLY wins, since its single snapshot satisfies every level.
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
    // A query or PL/SQL is committed only after its rows are fetched. An earlier commit would empty the temporary
    // tables that its cursors read (ORA-08103), and end a SELECT FOR UPDATE (ORA-01002).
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

  /** Notes what a statement that succeeded did to the transaction, and commits a lone statement. */
  async finish(plan: Plan): Promise<void> {
    const { facts } = plan;
    if (facts.makesSerializable) this.mayBeSerializable = true;
    if (begins(facts)) this.#isBegun = true;
    else if (ends(facts)) this.#isBegun = false;
    else if (!this.#isLeftOpen(plan)) await this.#checkForHiddenEnd(plan);
    // PL/SQL may have written rows, so its caller must hear of a commit that fails. A query has nothing to lose.
    else if (facts.runsCode) await this.start({ ...plan, needsReadOnly: false }, () => this.#raw.commit());
    else await this.#calls.tidyUp(() => this.#raw.commit());
  }

  /** Whether a lone statement has left writes, locks or a snapshot, which the next statement must not inherit. */
  #isLeftOpen({ isLone, needsReadOnly }: Plan): boolean {
    return isLone && (needsReadOnly || this.mayBeSerializable || this.#hasWritten);
  }

  /**
   * Finds out whether a statement has ended the transaction in passing, so that the pool can begin the next one in the
   * same mode. PL/SQL may commit, and DDL that fails has committed unless its syntax was wrong.
   */
  async #checkForHiddenEnd({ facts, hadWritten }: Plan): Promise<void> {
    const mayHaveEnded = facts.mayCommitImplicitly || facts.mayBeginOrEnd || (facts.runsCode && hadWritten);
    if (!mayHaveEnded || !this.#isBegun || this.#hasWritten) return;
    await this.#calls.tidyUp(async () => {
      // The server accepts SET TRANSACTION only outside a transaction, so its answer settles the question.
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

/** Whether a statement is sure to end the transaction if it succeeds. DDL does, as it commits. */
function ends({ control, startsWithImplicitCommit }: SqlFacts): boolean {
  return control?.kind === "commit" || control?.kind === "rollback" || startsWithImplicitCommit;
}
