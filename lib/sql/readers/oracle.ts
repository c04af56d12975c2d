import type { SessionState } from "../sql-facts";
import { Reader, words } from "./reader";

const CONTROL_COMMANDS = words("commit rollback savepoint set");
/** The first tokens of a PL/SQL block. `<` starts a label. */
const BLOCKS = words("begin declare call <");
const DDL = words(
  `create alter drop rename truncate grant revoke comment analyze purge flashback
  audit noaudit associate disassociate administer`,
);
/** The members of DBMS_SESSION that change nothing. */
const SESSION_READERS = words("sleep unique_session_id is_role_enabled is_session_alive list_context");

function stateLeftBy(owner: string, member: string): SessionState | undefined {
  if (owner === "dbms_session") return SESSION_READERS.has(member) ? undefined : "setting";
  if (owner === "dbms_random")
    return member === "seed" || member === "initialize" ? "random seed" : undefined;
  return owner === "dbms_lock" && member === "request" ? "lock" : undefined;
}

/** Oracle's rules. The server reports no change of a session, so the text has to tell. */
export class OracleReader extends Reader {
  protected readonly controlCommands: ReadonlySet<string> = CONTROL_COMMANDS;
  /** The name before the last dot. */
  #owner = "";
  /** Whether the text is itself the literal of an EXECUTE IMMEDIATE. */
  #isDynamic = false;
  /** Whether the literal of the last EXECUTE IMMEDIATE starts a statement whose kind no continuation can change. */
  #isKindKnown = false;
  /** Whether the last statement was a DROP or a TRUNCATE. */
  #isDropOrTruncate = false;

  /** The server takes one statement at a time. Those that can hold PL/SQL have semicolons inside. */
  protected override isAtTop(): boolean {
    return !this.isInBlock && this.verb !== "create" && this.outline[0] !== "with";
  }

  protected foldName(name: string, isQuoted: boolean): string {
    return isQuoted ? name : name.toUpperCase();
  }

  protected onToken(token: string, name: string): void {
    const { facts, previous, beforePrevious } = this;
    // The code of a stored procedure does not run when it is created.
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

  /** Reads a literal as code, but no literal inside that code, which keeps the time linear. */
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
