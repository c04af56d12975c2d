import type { SqlFacts } from "../../sql/facts";
import type { TransactionState } from "../driver";
import type { Channel } from "./channel";
import { classifyStatementError, isParseError } from "./errors";
import type { Header } from "./internals";
import { AUTOCOMMIT, IN_TRANSACTION, keepEscaping, SESSION_CHANGED } from "./internals";

/**
 * Tracks how a borrower's statements change the session and its transaction. It relies mainly on the server's status
 * flags. Analysis of the SQL text adds the changes that the flags miss, such as a named lock or `SELECT @a := 1`.
 */
export class SessionState {
  /** Whether the server warned that the last rollback, or rollback to a savepoint, was incomplete. */
  rollbackWasPartial = false;
  readonly #channel: Channel;
  #hasChanged = false;
  /** True while a SET TRANSACTION waits to apply to the next transaction. The status flags do not show this. */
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

  /** Marks the session as unchanged. Call it after the pool's initial settings have been applied again. */
  markClean(): void {
    this.#hasChanged = this.#hasSetNextTransaction = false;
  }

  /** Reads the status flags of the latest reply, and records a session change or a new escaping mode. */
  readonly readStatus = (): void => {
    const { client } = this.#channel;
    if (client.serverStatus & SESSION_CHANGED) this.#hasChanged = true;
    keepEscaping(client);
  };

  /**
   * Records the effects of a successful statement. `outcome` is mysql2's result, or undefined for a stream. With no
   * result to inspect, this method assumes that a stream returned several results.
   */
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
    // With several statements in one text, mysql2 keeps only the last result's status flags. An earlier statement may
    // have changed the session unnoticed, so assume that it did.
    if (facts.statementCount > 1 && Array.isArray(outcome ?? [])) this.#hasChanged = true;
  }

  /**
   * Records the effects of a failed statement. `statusBefore` holds the server's status flags from before the
   * statement. An error reply contains no status flags. So if the statement may have begun or ended a transaction, this
   * method fetches the current flags by sending the no-op `DO 0`.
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
