import type { SqlFacts } from "../../sql/facts";
import type { Protocol } from "./internals";
import type { NamedStatements } from "./statements/named-statements";

/** The command tags that show a change to the session, or code that may have made one. */
const CHANGING_TAGS = new Set([
  ...["SET", "RESET", "LISTEN", "DECLARE CURSOR", "PREPARE", "LOAD", "DO", "CALL"],
  ...["DISCARD ALL", "DISCARD PLANS", "DISCARD SEQUENCES", "DISCARD TEMP"],
]);

/**
 * Notices when a statement may have changed the session, so that the pool resets it on return. It uses the server's
 * command tags and reports of settings, and the statement's text for what those do not show, such as an advisory lock.
 */
export class SessionChanges {
  isChanged = false;
  /** Whether the session may have a statement from SQL's PREPARE, which only DEALLOCATE removes. */
  hasSqlPrepared = false;
  /** Whether the last statement's SET ends with its transaction. The server reports such a SET like any other. */
  #isSetLocal = false;
  readonly #statements: NamedStatements;

  constructor(protocol: Protocol, statements: NamedStatements) {
    this.#statements = statements;
    // The server reports some settings whenever they change, even inside a function.
    protocol.on("parameterStatus", () => (this.isChanged ||= !this.#isSetLocal));
    protocol.on("commandComplete", ({ text }: { text: string }) => this.#onTag(text));
  }

  /** Call before a borrower's statement is sent. Its text counts even if it fails, as it may have run in part. */
  noteStatement(facts: SqlFacts): void {
    this.#isSetLocal = facts.isLocalSet;
    if (facts.runsCode) this.isChanged = this.#statements.hasRunCode = true;
    if (!facts.changesSession) return;
    this.isChanged = true;
    this.hasSqlPrepared ||= facts.leaves.includes("prepared statement");
  }

  /** Call before one of the driver's own statements is sent. What those set is no borrower's change. */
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
