import type { SqlFacts } from "../../sql/facts";
import type { Protocol } from "./internals";
import type { NamedStatements } from "./statements/named-statements";

/** The command tags of statements that change the session, or that run code (DO, CALL) that may change it. */
const CHANGING_TAGS = new Set([
  ...["SET", "RESET", "LISTEN", "DECLARE CURSOR", "PREPARE", "LOAD", "DO", "CALL"],
  ...["DISCARD ALL", "DISCARD PLANS", "DISCARD SEQUENCES", "DISCARD TEMP"],
]);

/**
 * Detects that a statement may have changed the session, so that the pool resets the session when the connection is
 * returned. It watches the server's command tags and ParameterStatus messages. It also examines the SQL text, because
 * some changes, such as taking an advisory lock, appear in neither.
 */
export class SessionChanges {
  isChanged = false;
  /** Whether the session may have a statement from SQL's PREPARE, which only DEALLOCATE removes. */
  hasSqlPrepared = false;
  /**
   * Whether to ignore a SET by the latest statement, as for SET LOCAL, which lasts only until the transaction ends.
   * The flag is needed because the server reports SET LOCAL exactly like a permanent SET.
   */
  #isSetLocal = false;
  readonly #statements: NamedStatements;

  constructor(protocol: Protocol, statements: NamedStatements) {
    this.#statements = statements;
    // The server reports some settings whenever they change, even inside a function.
    protocol.on("parameterStatus", () => (this.isChanged ||= !this.#isSetLocal));
    protocol.on("commandComplete", ({ text }: { text: string }) => this.#onTag(text));
  }

  /**
   * Records the session changes that a borrower's SQL text implies. Call it before sending the statement: the changes
   * are recorded even if the statement fails, because part of it may have run.
   */
  noteStatement(facts: SqlFacts): void {
    this.#isSetLocal = facts.isLocalSet;
    if (facts.runsCode) this.isChanged = this.#statements.hasRunCode = true;
    if (!facts.changesSession) return;
    this.isChanged = true;
    this.hasSqlPrepared ||= facts.leaves.includes("prepared statement");
  }

  /**
   * Call before sending one of the driver's own statements, so that a SET in that statement is not mistaken for a
   * change made by the borrower.
   */
  noteOwnStatement(): void {
    this.#isSetLocal = true;
  }

  #onTag(tag: string): void {
    if (tag === "DISCARD ALL" || tag === "DEALLOCATE ALL") {
      this.#statements.clear();
      this.hasSqlPrepared = false;
    }
    if (!CHANGING_TAGS.has(tag)) return;
    if (tag === "PREPARE") this.hasSqlPrepared = true;
    if (tag === "DO" || tag === "CALL") this.#statements.hasRunCode = true;
    this.isChanged ||= !this.#isSetLocal;
  }
}
