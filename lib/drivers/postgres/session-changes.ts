import type { SqlFacts } from "../../sql/facts";
import type { Protocol } from "./internals";
import type { NamedStatements } from "./statements/named-statements";

/** The command tags of statements that change the session, or that run code (DO, CALL) that may change it. */
const CHANGING_TAGS = new Set([
  ...["SET", "RESET", "LISTEN", "DECLARE CURSOR", "PREPARE", "LOAD", "DO", "CALL"],
  ...["DISCARD ALL", "DISCARD PLANS", "DISCARD SEQUENCES", "DISCARD TEMP"],
]);

/**
 * Detects statements that may have changed session state, such as SET. The pool then resets the session before the next
 * borrower gets it. This class watches the server's command tags and ParameterStatus messages. It also examines the SQL
 * text, because the server does not report some changes, such as taking an advisory lock.
 */
export class SessionChanges {
  isChanged = false;
  /** Whether a borrower may have run the SQL command PREPARE. If so, the reset must include DEALLOCATE ALL. */
  hasSqlPrepared = false;
  /**
   * True if the latest statement's SET should not count as a session change. For example, SET LOCAL lasts only until
   * the transaction ends. The server reports SET LOCAL exactly like a permanent SET, so this flag tells them apart.
   */
  #isSetLocal = false;
  readonly #statements: NamedStatements;

  constructor(protocol: Protocol, statements: NamedStatements) {
    this.#statements = statements;
    // The server sends ParameterStatus whenever a setting such as TimeZone changes, even inside a function.
    protocol.on("parameterStatus", () => (this.isChanged ||= !this.#isSetLocal));
    protocol.on("commandComplete", ({ text }: { text: string }) => this.#onTag(text));
  }

  /**
   * Records whether a borrower's statement changes session state, judging by its SQL text. Call this before sending the
   * statement, because even a statement that fails may have made some of its changes.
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
