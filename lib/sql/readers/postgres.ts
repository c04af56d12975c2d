import type { SessionState } from "../sql-facts";
import { Reader, words } from "./reader";

const CONTROL_COMMANDS = words("begin start commit end prepare rollback abort savepoint release set");
const LOCAL_SETS = words("local transaction constraints");
const BEFORE_TEMPORARY = words("create replace global local");

/** Maps a statement's first word to the kind of state that the statement leaves in the session. */
const COMMANDS = new Map<string, SessionState>([
  ["set", "setting"],
  ["listen", "listen"],
  ["prepare", "prepared statement"],
  ["declare", "cursor"],
  ["reset", "other"],
  ["discard", "other"],
  ["load", "other"],
  ["do", "other"],
  ["call", "other"],
]);

/** Matches what the server may take for a date or time: `today`, `1/8/99`, `8 Jan 99`, `19990108`, or an escape. */
const TIME = new RegExp(
  String.raw`\b(?:now|today|tomorrow|yesterday|allballs)\b|\d[-/:]\d|\d[.,\s]+\d+[.,\s]+\d|(?<![a-z\d])[jty]?\d{4}|` +
    String.raw`(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/.,\s]*\d|\\[\dxu]`,
  "i",
);

/** PostgreSQL's rules. */
export class PostgresReader extends Reader {
  protected readonly controlCommands: ReadonlySet<string> = CONTROL_COMMANDS;
  /**
   * Whether the reader is inside a routine's body, from BEGIN ATOMIC to END. A semicolon there does not end the
   * statement.
   */
  #isInRoutine = false;
  /**
   * Whether this reader is analysing the body of a DO statement. The body is a string literal that is parsed as SQL.
   * Literals nested inside the body are not parsed, to keep the running time linear.
   */
  #isBody = false;
  /** Whether the most recent SET LOCAL statement was `SET LOCAL seed`, which seeds PostgreSQL's `random()`. */
  #namesSeed = false;
  /**
   * A stack of the `set_config(...)` calls that are still open. Each entry is the parenthesis depth just before the
   * call. The call ends when a `)` brings the depth back to that value.
   */
  readonly #setConfigDepths: number[] = [];

  protected override isAtTop(): boolean {
    return super.isAtTop() && !this.#isInRoutine;
  }

  protected foldName(name: string, isQuoted: boolean): string {
    return isQuoted ? name : name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  }

  protected onToken(token: string, name: string): void {
    const { previous, beforePrevious } = this;
    if (name.length > 6 && name.startsWith("pg_")) {
      if (name.startsWith("pg_temp")) this.leave("temporary table");
      // An UPDATE of the `pg_settings` view changes a session setting, just as SET does.
      const isUpdated = this.verb === "update" || previous === "update" || this.writesInList;
      if (name === "pg_settings" && (isUpdated || this.outline.includes("update"))) this.leave("setting");
    }
    if (this.outline.length === 3 && previous === "local") this.#namesSeed = name === "seed";
    // PostgreSQL lets you write the function call `f(a)` as `(a).f` or `a.f`. But `a.f` is usually just a column. So
    // treat `a.f` as a call only if `f` is `setseed` or starts with `pg_`.
    if (previous === "." && (beforePrevious === ")" || name.startsWith("pg_") || name === "setseed"))
      this.#onCall(name);
    switch (token) {
      case "'":
        return this.#onLiteral();
      case "(":
        if (this.previousName === "set_config") this.#setConfigDepths.push(this.depth - 1);
        else if (beforePrevious !== "into") this.#onCall(this.previousName);
        return;
      case ")":
        if (this.#setConfigDepths.at(-1) !== this.depth) return;
        this.#setConfigDepths.pop();
        // With `true` as the last argument, the setting ends with the transaction.
        if (previous !== "true" || beforePrevious !== ",") this.leave("setting");
        return;
      case '"':
        // A U&"..." identifier can be spelled with Unicode escapes, so it could be any function. Assume that it changes
        // the session.
        if (previous === "&" && beforePrevious === "u") this.leave("other");
        return;
      case "temp":
      case "temporary": {
        const isSelectInto = previous === "into" && beforePrevious !== "insert" && beforePrevious !== "merge";
        if (isSelectInto || BEFORE_TEMPORARY.has(previous)) this.leave("temporary table");
        return;
      }
      case "atomic": {
        if (previous !== "begin" || this.depth > 0) return;
        const kind = this.outline[this.outline[1] === "or" ? 3 : 1];
        this.#isInRoutine = this.verb === "create" && (kind === "function" || kind === "procedure");
        return;
      }
      case "end":
        if (previous === ";" || (previous === "atomic" && beforePrevious === "begin"))
          this.#isInRoutine = false;
    }
  }

  /**
   * Records whether calling the SQL function `name` leaves state in the session, such as an advisory lock. Substrings
   * are matched so that a user's wrapper, such as `my_advisory_lock`, is detected too.
   */
  #onCall(name: string): void {
    if (name.includes("advisory_lock")) this.leave("lock");
    if (name.includes("setseed")) this.leave("random seed");
    if (name.includes("set_config")) this.leave("setting");
  }

  #onLiteral(): void {
    const { text } = this.lexer;
    // Flag a literal that looks like a date or time. Also flag two literals in a row, because the server concatenates
    // them, and the result could be a date.
    this.facts.hasTimeLiteral ||= this.previous === "'" || TIME.test(text);
    // With pg_temp first in the search path, a plain CREATE TABLE makes a temporary table.
    const isSetting = this.verb === "set" || this.#setConfigDepths.length > 0;
    if (isSetting && text.includes("pg_temp")) this.leave("temporary table");
    if (this.beforePrevious === "set_config" && this.lexer.content.toLowerCase() === "seed")
      this.leave("random seed");
    if (this.verb !== "do" || this.#isBody) return;
    const body = new PostgresReader(this.lexer.content, this.syntax);
    body.#isBody = true;
    // Ignore "cursor": inside a DO body, DECLARE introduces variables and does not open a session cursor.
    for (const state of body.read().leaves) if (state !== "cursor") this.leave(state);
  }

  protected onCommand([first = "", second = "", third]: readonly string[]): void {
    const { facts } = this;
    // `SET LOCAL seed` changes the session despite LOCAL, because ending the transaction does not restore the random
    // seed.
    const setsSeed = first === "set" && second === "local" && this.#namesSeed;
    if (setsSeed) this.leave("random seed");
    // Do not mistake `SET local.tenant` for SET LOCAL. Before a dot, "local" is part of the setting's name, and the
    // setting lasts for the whole session.
    const isLocalSet = first === "set" && LOCAL_SETS.has(second) && third !== "." && !setsSeed;
    const state = isLocalSet ? undefined : COMMANDS.get(first);
    if (state) this.leave(state);
    facts.isLocalSet = isLocalSet;
    facts.runsCode ||= first === "do" || first === "call";
  }
}
