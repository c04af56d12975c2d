import type { SessionState } from "../sql-facts";
import { Reader, words } from "./reader";

const CONTROL_COMMANDS = words("commit rollback savepoint set");
/** The first tokens of a PL/SQL block. `<` starts a label. */
const BLOCKS = words("begin declare call <");
const DDL = words(
  `create alter drop rename truncate grant revoke comment analyze purge flashback
  audit noaudit associate disassociate administer`,
);
/** The members of Oracle's DBMS_SESSION package that do not change the session. */
const SESSION_READERS = words("sleep unique_session_id is_role_enabled is_session_alive list_context");

function stateLeftBy(owner: string, member: string): SessionState | undefined {
  if (owner === "dbms_session") return SESSION_READERS.has(member) ? undefined : "setting";
  if (owner === "dbms_random")
    return member === "seed" || member === "initialize" ? "random seed" : undefined;
  return owner === "dbms_lock" && member === "request" ? "lock" : undefined;
}

/** Analyses Oracle SQL. The server does not report changes to a session, so they must be detected from the SQL text. */
export class OracleReader extends Reader {
  protected readonly controlCommands: ReadonlySet<string> = CONTROL_COMMANDS;
  /** The name before the most recent dot, such as `dbms_lock` in `dbms_lock.request`. */
  #owner = "";
  /** Whether this reader is analysing the string literal of an EXECUTE IMMEDIATE, and not the outer SQL. */
  #isDynamic = false;
  /**
   * True if the SQL string of the last EXECUTE IMMEDIATE starts with a query, a row change, DROP or TRUNCATE. Appended
   * text cannot change the kind of such a statement: `'DROP TABLE ' || name` is still a DROP.
   */
  #isKindKnown = false;
  /** Whether the last statement was a DROP or a TRUNCATE. */
  #isDropOrTruncate = false;

  /**
   * Whether a semicolon here would end the statement. False inside a PL/SQL block, a CREATE or a WITH, because all
   * three can contain PL/SQL code with semicolons. Ignoring those semicolons is safe, because Oracle accepts only one
   * statement per call.
   */
  protected override isAtTop(): boolean {
    return !this.isInBlock && this.verb !== "create" && this.outline[0] !== "with";
  }

  protected foldName(name: string, isQuoted: boolean): string {
    return isQuoted ? name : name.toUpperCase();
  }

  protected onToken(token: string, name: string): void {
    const { facts, previous, beforePrevious } = this;
    // Skip the tokens of CREATE PROCEDURE and similar statements, because creating a procedure does not run its code.
    // CREATE TABLE is the only CREATE that is analysed.
    if (this.verb === "create" && this.outline[1] !== "table") return;
    if (previous === "" && BLOCKS.has(token)) this.isInBlock = facts.runsCode = true;
    if (this.isInBlock && (name === "commit" || name === "rollback")) facts.mayBeginOrEnd = true;

    if (token === "serializable" && this.outline[0] === "alter") facts.makesSerializable = true;
    if (token === ".") this.#owner = this.previousName;
    if (previous === ".") {
      const state = stateLeftBy(this.#owner, name);
      if (state) this.leave(state);
      if (name === "exec_ddl_statement" || (this.#owner === "dbms_sql" && name === "parse"))
        this.runUnseenSql();
    }
    if (previous === "immediate" && beforePrevious === "execute") this.#onExecuteImmediate(token);
    if (token === "|" && beforePrevious === "immediate" && !this.#isKindKnown) this.runUnseenSql();
  }

  /**
   * Analyses the string literal after EXECUTE IMMEDIATE as SQL. To keep the running time linear, this goes only one
   * level deep. A nested EXECUTE IMMEDIATE is not read, so it counts as SQL that may do anything.
   */
  #onExecuteImmediate(token: string): void {
    if (token !== "'" || this.#isDynamic) return this.runUnseenSql();
    const reader = new OracleReader(this.lexer.content, this.syntax);
    reader.#isDynamic = true;
    const { isData, leaves, makesSerializable, mayBeginOrEnd, maySteerWithin, mayCommitImplicitly } =
      reader.read();
    for (const state of leaves) this.leave(state);
    this.facts.makesSerializable ||= makesSerializable;
    this.facts.mayBeginOrEnd ||= mayBeginOrEnd;
    this.facts.maySteerWithin ||= maySteerWithin;
    this.facts.mayCommitImplicitly ||= mayCommitImplicitly;
    this.#isKindKnown = isData || reader.#isDropOrTruncate;
  }

  protected override runUnseenSql(): void {
    super.runUnseenSql();
    this.facts.makesSerializable = true;
  }

  protected onCommand([first = "", second]: readonly string[]): void {
    this.#isDropOrTruncate = first === "drop" || first === "truncate";
    if ((first === "alter" && second === "session") || (first === "set" && second === "role"))
      this.leave("setting");
    else if (first === "create" && second === "private") this.leave("temporary table");
    else if (DDL.has(first) && !(first === "alter" && second === "system")) this.commitImplicitly();
  }
}
