import type { SqlFacts } from "../../sql/facts";
import type { TransactionState } from "../driver";
import type { Channel } from "./channel";
import { classifyStatementError, isParseError } from "./errors";
import type { Header } from "./internals";
import { AUTOCOMMIT, IN_TRANSACTION, keepEscaping, SESSION_CHANGED } from "./internals";

/**
 * Follows what a borrower's statements do to the session and its transaction. The server's status flags come first.
 * The facts of a text add what the flags miss, such as a named lock or `SELECT @a := 1`.
 */
export class SessionState {
  /** Whether the server warned that the last rollback, or rollback to a savepoint, was incomplete. */
  rollbackWasPartial = false;
  readonly #channel: Channel;
  #hasChanged = false;
  /** Whether a SET TRANSACTION waits for the next transaction. The server does not report that. */
  #hasSetNextTransaction = false;
  #isAborted = false;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  get transaction(): TransactionState {
    if (this.#isAborted) return "aborted";
    return this.#channel.client.serverStatus & IN_TRANSACTION ? "open" : "idle";
  }

  get hasChanged(): boolean {
    return this.#hasChanged || this.#hasSetNextTransaction;
  }

  /** Call once the session has the pool's baseline again. */
  markClean(): void {
    this.#hasChanged = this.#hasSetNextTransaction = false;
  }

  /** Takes note of the flags of the latest answer. */
  readonly readStatus = (): void => {
    const { client } = this.#channel;
    if (client.serverStatus & SESSION_CHANGED) this.#hasChanged = true;
    keepEscaping(client);
  };

  /** `outcome` is mysql2's. It is missing for a stream, which may have had several results. */
  afterSuccess(facts: SqlFacts, outcome: unknown): void {
    this.readStatus();
    this.#isAborted = false;
    if (facts.changesSession) this.#hasChanged = true;
    if (this.transaction === "open") this.#hasSetNextTransaction = false;
    if (facts.isData) return;
    const kind = facts.firstControl?.kind;
    if (kind === "set-transaction") this.#hasSetNextTransaction = true;
    if (kind === "rollback" || kind === "rollback-to") {
      this.rollbackWasPartial = ((outcome as Header | undefined)?.warningStatus ?? 0) > 0;
    }
    // Only the last of several results leaves its flags behind, so an earlier one may have changed the session.
    if (facts.statementCount > 1 && Array.isArray(outcome ?? [])) this.#hasChanged = true;
  }

  /**
   * An error has no status flags, so this asks for them wherever the error may have ended or begun a transaction.
   * `statusBefore` holds the flags from before the statement.
   */
  async afterFailure(facts: SqlFacts, error: unknown, statusBefore: number): Promise<void> {
    const { client, wire, query } = this.#channel;
    if (classifyStatementError(error) === "lost") wire.lose(error);
    const hasNotRun = isParseError(error) && facts.statementCount <= 1 && !facts.runsCode;
    if (!hasNotRun && (facts.changesSession || !facts.isData)) this.#hasChanged = true;
    const committedAlone = facts.isData && (statusBefore & (IN_TRANSACTION | AUTOCOMMIT)) === AUTOCOMMIT;
    if (wire.end || committedAlone) return;
    await query("DO 0").catch((failure: unknown) => wire.lose(failure));
    const hasEnded = statusBefore & ~client.serverStatus & IN_TRANSACTION;
    if (hasEnded && !facts.startsWithImplicitCommit) this.#isAborted = true;
  }
}
