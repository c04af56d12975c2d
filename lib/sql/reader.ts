import type { Dialect, Syntax } from "./dialects";
import { Lexer, type TokenKind } from "./lexer";
import type { SessionState, SqlFacts } from "./sql-facts";
import { controlOf } from "./transaction-control";
import * as vocabulary from "./vocabulary";

const { HARMLESS, QUERIES, STATEFUL_FUNCTIONS, WRITES } = vocabulary;

/** No statement that steers a transaction has this many tokens. */
const MAX_OUTLINE = 32;

type Draft = { -readonly [Key in keyof SqlFacts]: SqlFacts[Key] };

/** The facts that hold whatever a text does. What its first statement starts with is still known. */
function unknown(facts: SqlFacts): SqlFacts {
  return {
    ...facts,
    statementCount: Infinity,
    isData: false,
    isQuery: false,
    access: "write",
    hasTimeLiteral: true,
    changesSession: true,
    leaves: [...new Set<SessionState>([...facts.leaves, "other"])],
    isLocalSet: false,
    switchesDatabase: true,
    runsCode: true,
    control: undefined,
    mayBeginOrEnd: true,
    mayCommitImplicitly: true,
  };
}

/**
 * Gathers the facts of one text under one syntax, in a single pass over its tokens. It is no parser: it judges each
 * token by the two before it, and each statement by its outline, which is the list of its first tokens.
 */
export class Reader {
  /** Whether the first statement ends inside a quote or comment, so that the server runs nothing. */
  isRefused = false;
  readonly #facts: Draft = {
    statementCount: 0,
    command: "",
    isData: false,
    isQuery: false,
    access: "read",
    hasTimeLiteral: false,
    changesSession: false,
    leaves: [],
    isLocalSet: false,
    switchesDatabase: false,
    runsCode: false,
    control: undefined,
    firstControl: undefined,
    startsWithCommit: false,
    mayBeginOrEnd: false,
    mayCommitImplicitly: false,
    startsWithImplicitCommit: false,
    dependsOnEscapes: false,
  };
  #isUnknown = false;
  /** MySQL parses each statement after the one before has run, so a new `sql_mode` changes how the rest is read. */
  #maySetSqlMode = false;
  /** Whether a block has begun. Its end is not looked for, so the rest of the text counts as part of it. */
  #isInBlock = false;

  // The current statement. A token stands as a word in lower case, a symbol, `'`, `"` or `0`.
  #outline: string[] = [];
  /** The first word, and after a WITH list the word that follows the list. */
  #verb = "";
  #previous = "";
  #beforePrevious = "";
  /** The previous token if it was a word or quoted name: without quotes, in its own case. */
  #name = "";
  #depth = 0;
  #writes = false;
  /** Whether this is the body of a PostgreSQL routine, from BEGIN ATOMIC to END, whose semicolons end nothing. */
  #isInRoutine = false;
  /** The depth of each call of `set_config` that has yet to close. */
  readonly #setConfigDepths: number[] = [];

  readonly #sql: string;
  readonly #dialect: Dialect;
  readonly #syntax: Syntax;
  readonly #lexer: Lexer;

  constructor(sql: string, dialect: Dialect, syntax: Syntax) {
    this.#sql = sql;
    this.#dialect = dialect;
    this.#syntax = syntax;
    this.#lexer = new Lexer(sql, syntax);
  }

  read(): SqlFacts {
    const facts = this.#facts;
    for (let kind; (kind = this.#lexer.nextCode()) !== "end";) this.#onToken(kind);
    this.#endStatement();
    if (facts.statementCount === 1) facts.control = facts.firstControl;
    else facts.isData = facts.isQuery = facts.isLocalSet = false;
    if (!facts.isQuery) facts.access = "write";
    return this.#isUnknown ? unknown(facts) : facts;
  }

  #is(dialect: Dialect["name"]): boolean {
    return this.#dialect.name === dialect;
  }

  #leave(state: SessionState): void {
    const facts = this.#facts;
    facts.changesSession = true;
    if (!facts.leaves.includes(state)) facts.leaves = [...facts.leaves, state];
  }

  #onToken(kind: TokenKind): void {
    const lexer = this.#lexer;
    let token = "0";
    let name = "";
    if (kind === "word") {
      token = (name = lexer.text).toLowerCase();
      this.#onName(token);
      // After a dot or an at sign, a keyword is a name like any other.
      if (this.#previous !== "." && this.#previous !== "@") this.#onWord(token);
    } else if (kind === "symbol") {
      token = lexer.text;
      if (token === ";" && this.#depth <= 0 && !this.#isInRoutine && !this.#is("oracle"))
        return this.#endStatement();
      if (token === "(" && this.#outline.length === 0) return;
      this.#onSymbol(token);
    } else if (kind === "name" || (kind === "literal" && this.#sql[lexer.start] === '"')) {
      // MySQL's "..." is a name under ANSI_QUOTES.
      token = '"';
      this.#onName((name = lexer.content).toLowerCase());
    } else if (kind === "literal") {
      token = "'";
      this.#onLiteral();
    } else if (kind === "unsure") this.#isUnknown = true;
    else if (kind === "unclosed") this.isRefused = this.#facts.statementCount === 0 && !this.#isUnknown;

    if (this.#outline.length === 0) this.#verb = kind === "word" ? token : "";
    if (this.#outline.length < MAX_OUTLINE) this.#outline.push(token);
    this.#beforePrevious = this.#previous;
    this.#previous = token;
    this.#name = name;
    if (this.#previous === "." && this.#beforePrevious !== "0") this.#name = this.#qualifier;
    this.#qualifier = name;
  }

  #qualifier = "";

  /** Sees each word and each quoted name, in lower case. */
  #onName(name: string): void {
    if (this.#is("oracle")) {
      const owner = this.#previous === "." ? this.#name.toLowerCase() : "";
      const state =
        owner === "dbms_session" && name !== "sleep" ? "setting" : STATEFUL_FUNCTIONS.get(`${owner}.${name}`);
      if (state) this.#leave(state);
      if (owner === "dbms_transaction" && name !== "local_transaction_id") this.#facts.mayBeginOrEnd = true;
      if (owner === "dbms_sql" || name === "exec_ddl_statement") this.#onDynamicSql();
    } else if (this.#verb === "set" || this.#isInBlock) {
      if (name === "autocommit" && this.#previous !== "global") this.#facts.mayBeginOrEnd = true;
      if (name === "sql_mode") this.#maySetSqlMode = true;
    }
    if (name.startsWith("pg_temp")) this.#leave("temporary table");
    if (name === "pg_settings" && (this.#writes || !QUERIES.has(this.#verb))) this.#leave("setting");
  }

  #onWord(word: string): void {
    const previous = this.#previous;
    if (this.#outline[0] === "with" && (previous === "(" || previous === ")" || this.#depth === 0)) {
      if (WRITES.has(word) && word !== "replace" && previous !== "for" && previous !== "key")
        this.#writes = true;
      if (this.#verb === "with" && this.#depth === 0 && (QUERIES.has(word) || WRITES.has(word)))
        this.#verb = word;
    }
    if (this.#isInBlock) this.#onWordInBlock(word);
    switch (word) {
      case "into":
        this.#facts.access = "write";
        break;
      case "update":
      case "share":
        if (previous === "for" || previous === "key" || previous === "in") this.#facts.access = "write";
        break;
      case "temp":
      case "temporary": {
        const isSelectInto = previous === "into" && !WRITES.has(this.#beforePrevious) && this.#is("postgres");
        const isCreate = ["create", "replace", "local", "private"].includes(previous);
        // The definition of Oracle's global temporary table belongs to the schema.
        if (isSelectInto || isCreate || (previous === "global" && !this.#is("oracle")))
          this.#leave("temporary table");
        break;
      }
      case "atomic":
        if (previous === "begin" && this.#depth === 0 && this.#is("postgres"))
          this.#isInRoutine ||= /^create (?:or replace )?(?:function|procedure) /.test(
            this.#outline.join(" "),
          );
        break;
      case "end":
        if (previous === ";" || previous === "atomic") this.#isInRoutine = false;
    }
    if (this.#outline.length < 3 && !this.#isInBlock && this.#opensBlock(word)) {
      this.#isInBlock = this.#facts.runsCode = true;
      if (this.#is("mysql")) this.#leave("other");
      this.#onWordInBlock(word);
    }
  }

  /** Whether one of a statement's first three words shows it to be a block, which holds other statements. */
  #opensBlock(word: string): boolean {
    const [first, second] = this.#outline;
    if (this.#is("oracle"))
      return first === undefined ? word === "begin" || word === "declare" : first === "<";
    if (!this.#is("mysql")) return false;
    if (first === undefined) return vocabulary.MYSQL_BLOCKS.has(word);
    if (second !== undefined) return second === ":";
    // MariaDB's SET STATEMENT ... FOR wraps another statement.
    return first === "begin" ? word !== "work" : first === "set" && word === "statement";
  }

  /** A statement may start anywhere in a block, so each word counts as if it were a first word. */
  #onWordInBlock(word: string): void {
    const facts = this.#facts;
    if (word === "commit" || word === "rollback" || word === "xa") facts.mayBeginOrEnd = true;
    if (this.#is("oracle")) {
      if (this.#previous === "immediate" && this.#beforePrevious === "execute") this.#onDynamicSql();
      return;
    }
    if (word === "transaction" && this.#previous === "start") facts.mayBeginOrEnd = true;
    if (word === "execute") this.#onDynamicSql();
    if (word === "use") facts.switchesDatabase = true;
    if (vocabulary.MYSQL_COMMITS.has(word)) facts.mayCommitImplicitly = true;
  }

  /** The statement runs SQL that the text does not show. */
  #onDynamicSql(): void {
    const facts = this.#facts;
    facts.runsCode = facts.mayBeginOrEnd = facts.mayCommitImplicitly = facts.switchesDatabase = true;
    this.#maySetSqlMode = true;
    this.#leave("other");
  }

  #onSymbol(symbol: string): void {
    const previous = this.#previous;
    if (symbol === "(") {
      if (this.#name !== "" && previous !== ".")
        this.#onCall(previous === '"' ? this.#name.toLowerCase() : previous);
      this.#depth++;
    } else if (symbol === ")") {
      if (this.#setConfigDepths.at(-1) !== --this.#depth) return;
      this.#setConfigDepths.pop();
      // With `true` as its last argument, the setting ends with the transaction.
      if (previous !== "true" || this.#beforePrevious !== ",") this.#leave("setting");
    } else if (this.#is("mysql")) {
      const isOutput = previous === "into" || this.#verb === "load" || this.#verb === "call";
      if (symbol === "@" ? isOutput : symbol === "=" && previous === ":") this.#leave("variable");
    }
  }

  /** Sees each name that stands before a parenthesis. */
  #onCall(name: string): void {
    const before = this.#beforePrevious;
    const state = STATEFUL_FUNCTIONS.get(name);
    if (state) this.#leave(state);
    if (name === "set_config") this.#setConfigDepths.push(this.#depth);
    if (this.#facts.access !== "read" || (HARMLESS.has(name) && before !== ".")) return;
    const namesColumns = before === "as" || before === "with" || (this.#verb === "with" && this.#depth === 0);
    if (!namesColumns) this.#facts.access = undefined;
  }

  #onLiteral(): void {
    const lexer = this.#lexer;
    if (this.#is("postgres")) {
      const { text } = lexer;
      this.#facts.hasTimeLiteral ||= vocabulary.TIME.test(text);
      // With pg_temp first in the search path, a plain CREATE TABLE makes a temporary table.
      const isSetting = this.#verb === "set" || this.#setConfigDepths.length > 0;
      if (isSetting && text.includes("pg_temp")) this.#leave("temporary table");
      if (this.#verb === "do" && !this.#isInBlock)
        for (const state of this.#readCode().leaves) this.#leave(state);
    } else if (this.#is("oracle") && this.#isInBlock && this.#previous === "immediate") {
      if (this.#dynamicDepth > 0 || !this.#readCode().isData) this.#onDynamicSql();
    }
  }

  #dynamicDepth = 0;

  /** Reads the current literal as code. Literals inside that code stay literals, which keeps the time linear. */
  #readCode(): SqlFacts {
    const reader = new Reader(this.#lexer.content, this.#dialect, this.#syntax);
    reader.#dynamicDepth = 1;
    reader.#isInBlock = this.#is("postgres");
    const facts = reader.read();
    // In a block, SET and DECLARE are not what they are in SQL, so only the effects of functions count.
    for (const state of facts.leaves) if (state !== "cursor") this.#leave(state);
    return { ...facts, leaves: [] };
  }

  #endStatement(): void {
    const facts = this.#facts;
    const outline = this.#outline;
    if (outline.length === 0) return;
    const isFirst = ++facts.statementCount === 1;
    const verb = this.#verb;
    const isData = QUERIES.has(verb) || WRITES.has(verb) || verb === "with";
    if (isFirst) {
      facts.command = outline[0] === "with" ? "with" : verb;
      facts.isData = isData;
      facts.isQuery = isData && !this.#writes && !WRITES.has(verb);
    }
    if (!isData) this.#onCommand(isFirst);
    if (this.#maySetSqlMode && this.#is("mysql")) {
      this.#lastEscape ??= Math.max(this.#sql.lastIndexOf("\\'"), this.#sql.lastIndexOf('\\"'));
      this.#isUnknown ||= this.#lastEscape > this.#lexer.start;
    }
    this.#outline = [];
    this.#verb = this.#previous = this.#beforePrevious = this.#name = "";
    this.#depth = 0;
    this.#writes = false;
  }

  #lastEscape: number | undefined = undefined;

  /** Judges a statement that is neither a query nor a change of rows. */
  #onCommand(isFirst: boolean): void {
    const facts = this.#facts;
    const [, second = "", third = ""] = this.#outline;
    const first = this.#verb;
    const control =
      this.#outline.length < MAX_OUTLINE ? controlOf(this.#outline, this.#name, this.#dialect) : undefined;
    const hasEnd = this.#is("postgres") || this.#is("other");
    const isPrepare = first === "prepare" && second === "transaction" && third !== "as" && third !== "from";
    const isCommit = first === "commit" || (first === "end" && hasEnd) || isPrepare;
    const isBegin = first === "begin" ? !this.#isInBlock : first === "start" && second === "transaction";
    const isRollback = first === "rollback" ? control?.kind !== "rollback-to" : first === "abort" && hasEnd;
    const commitsImplicitly = this.#commitsImplicitly(first, second, third);
    facts.mayBeginOrEnd ||= isCommit || isBegin || isRollback || first === "xa";
    facts.mayCommitImplicitly ||= commitsImplicitly;
    facts.runsCode ||= first === "call" || (first === "do" && !this.#is("mysql"));
    // `SET local.tenant` is a setting whose name starts with "local".
    const isLocalSet =
      first === "set" && ["local", "transaction", "constraints"].includes(second) && third !== ".";
    if (isFirst) {
      facts.firstControl = control;
      facts.startsWithCommit = isCommit;
      facts.startsWithImplicitCommit = commitsImplicitly;
      facts.isLocalSet = isLocalSet && this.#is("postgres");
    }
    if (control || isPrepare || (isLocalSet && this.#is("postgres"))) return;
    const state = this.#stateLeftBy(first, second, third);
    if (state) this.#leave(state);
    if (!this.#is("mysql")) return;
    facts.switchesDatabase ||= first === "use";
    if (first === "execute") this.#onDynamicSql();
  }

  #stateLeftBy(first: string, second: string, third: string): SessionState | undefined {
    if (this.#is("oracle")) {
      const isSetting = (first === "alter" && second === "session") || (first === "set" && second === "role");
      return isSetting ? "setting" : undefined;
    }
    if (first === "set" && second === "@" && third !== "@") return "variable";
    const state = vocabulary.STATEFUL_COMMANDS.get(first);
    if (state) return state;
    if (this.#is("postgres")) return vocabulary.POSTGRES_CHANGES.has(first) ? "other" : undefined;
    if (first === "lock" || (first === "flush" && this.#previous === "lock")) return "lock";
    return vocabulary.MYSQL_STATELESS.has(first) ? undefined : "other";
  }

  #commitsImplicitly(first: string, second: string, third: string): boolean {
    if (this.#is("oracle")) {
      const isExempt = first === "alter" ? second === "session" || second === "system" : second === "private";
      return vocabulary.ORACLE_DDL.has(first) && !isExempt;
    }
    if (!this.#is("mysql")) return false;
    switch (first) {
      case "create":
      case "drop":
        return (second === "or" ? this.#outline[3] : second) !== "temporary" && second !== "prepare";
      case "analyze":
        // MariaDB's ANALYZE also runs a query, to show its plan.
        return ["table", "tables", "local", "no_write_to_binlog"].includes(second);
      case "set":
        return second === "password" || (second === "default" && third === "role");
      case "load":
        return second === "index";
      case "start":
        return second !== "transaction";
      default:
        return vocabulary.MYSQL_COMMITS.has(first);
    }
  }
}
