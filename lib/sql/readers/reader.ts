import { Lexer, type Syntax, type TokenKind } from "../lexer";
import type { SessionState, SqlFacts } from "../sql-facts";
import { controlOf } from "./transaction-control";

/** Makes a set from a list of words with space between them. */
export function words(list: string): ReadonlySet<string> {
  return new Set(list.split(/\s+/));
}

const QUERIES = words("select values table");
const DESCRIBES = words("explain describe desc");
/**
 * If one of these tokens follows EXPLAIN, the statement may write. For example, EXPLAIN ANALYZE runs the explained
 * statement, and Oracle's EXPLAIN PLAN stores the plan in a table.
 */
const WRITING_EXPLAINS = words("( analyze analyse plan");
const WRITES = words("insert update delete merge replace");
/**
 * Keywords and built-in functions that neither write nor lock. Any other word before a `(` may be a call of a
 * function that writes.
 */
const HARMLESS = words(
  `select from join on using where having and or not in exists any all some as by union intersect except lateral
  over filter values row array when then else case between like limit offset distinct cast varchar numeric decimal
  index key materialized partition group count sum min max avg coalesce nullif ifnull greatest least lower upper
  length concat replace trim substring round abs now extract date date_trunc unnest row_number array_agg string_agg
  group_concat json_agg jsonb_agg row_to_json to_json json_build_array json_build_object jsonb_build_object
  json_array json_object json_arrayagg`,
);

/** How many leading tokens of a statement are stored. This is enough for any transaction-control statement. */
const MAX_OUTLINE = 32;
const NOTHING: readonly SessionState[] = [];

/**
 * Computes the `SqlFacts` of one SQL text in a single pass. This base class splits the text into statements, and
 * handles what all databases share: queries, row changes and transaction control. A subclass adds one database's rules.
 *
 * It is not a full parser. The rules look at each token with the two tokens before it, and at each statement's outline,
 * the list of its first tokens. Tokens are simplified first: a word is in lower case, a symbol is unchanged, a literal
 * becomes `'`, a quoted name becomes `"`, and anything else becomes `0`.
 */
export abstract class Reader {
  /** True if the first statement has an unclosed quote or comment. The server then runs none of the SQL. */
  isRefused = false;
  protected readonly facts: { -readonly [Key in keyof SqlFacts]: SqlFacts[Key] } = {
    statementCount: 0,
    isData: false,
    isQuery: false,
    access: "read",
    mayWrite: false,
    hasTimeLiteral: false,
    changesSession: false,
    leaves: NOTHING,
    isLocalSet: false,
    switchesDatabase: false,
    makesSerializable: false,
    runsCode: false,
    control: undefined,
    firstControl: undefined,
    startsWithCommit: false,
    mayBeginOrEnd: false,
    maySteerWithin: false,
    mayCommitImplicitly: false,
    startsWithImplicitCommit: false,
    dependsOnEscapes: false,
  };
  /** Whether the server might split the text into different tokens than the lexer did. */
  #isUnsure = false;
  /** Whether the last statement was a SHOW or a plain EXPLAIN. EXPLAIN ANALYZE is excluded, as it runs the query. */
  #onlyDescribes = false;
  /**
   * Whether a block, such as BEGIN ... END, has begun. The reader does not look for the block's end, so the rest of the
   * text is treated as part of the block.
   */
  protected isInBlock = false;

  /** The current statement's first tokens, without the parentheses that it starts with. */
  protected outline: string[] = [];
  /**
   * The statement's first word. For a statement that starts with WITH, it becomes the main verb, such as "select", once
   * the list of CTEs has ended.
   */
  protected verb = "";
  protected previous = "";
  protected beforePrevious = "";
  /** The previous token's name in lower case, if that token was a word or a quoted name. */
  protected previousName = "";
  /** How many parentheses are open. */
  protected depth = 0;
  /** Whether one of the statement's CTEs modifies rows, as in `WITH d AS (DELETE ...)`. */
  protected writesInList = false;
  /** The previous token's name in its original case. It is kept because the token may be the name of a savepoint. */
  #spelling = "";
  /** Whether the last WITH starts a list of CTEs. False for Oracle's START WITH, which starts a condition. */
  #isWithList = true;

  readonly lexer: Lexer;
  /** The first words of this database's transaction-control statements, such as "begin" and "commit". */
  protected abstract readonly controlCommands: ReadonlySet<string>;
  /**
   * Built-in functions of this database that never write, besides those in `HARMLESS`. Some may block, so a query
   * that calls one does not count as a plain read.
   */
  protected readonly builtIns?: ReadonlySet<string>;

  constructor(
    protected readonly sql: string,
    protected readonly syntax: Syntax,
  ) {
    this.lexer = new Lexer(sql, syntax);
  }

  /**
   * Called for each token. `name` is the token's name in lower case if it is a word or a quoted name, and otherwise "".
   */
  protected abstract onToken(token: string, name: string): void;

  /** Called with the first tokens of each statement that is not a query, a row change or transaction control. */
  protected abstract onCommand(outline: readonly string[]): void;

  /** Normalises an identifier, so that two spellings which the database treats as the same name compare equal. */
  protected abstract foldName(name: string, isQuoted: boolean): string;

  /** Whether a semicolon at this point would end the statement. */
  protected isAtTop(): boolean {
    return this.depth <= 0;
  }

  read(): SqlFacts {
    const { facts } = this;
    for (let kind; (kind = this.lexer.nextCode()) !== "end";) this.#take(kind);
    this.endStatement();
    if (this.#isUnsure) return this.giveUp();
    if (facts.statementCount === 1) facts.control = facts.firstControl;
    else facts.isData = facts.isQuery = facts.isLocalSet = false;
    if (!facts.isQuery && !(facts.statementCount === 1 && this.#onlyDescribes)) this.#write();
    return facts;
  }

  /**
   * Returns a worst-case analysis, for SQL that cannot be parsed with certainty: the SQL may write, commit or change
   * the session. Fields that describe only the start of the text, such as `startsWithCommit`, keep their values.
   */
  protected giveUp(): SqlFacts {
    this.runUnseenSql();
    const unknown = { statementCount: Infinity, isData: false, isQuery: false, isLocalSet: false };
    this.#write();
    return { ...this.facts, ...unknown, control: undefined };
  }

  #write(): void {
    this.facts.access = "write";
    this.facts.mayWrite = true;
  }

  protected leave(state: SessionState): void {
    const { facts } = this;
    facts.changesSession = true;
    if (!facts.leaves.includes(state)) facts.leaves = [...facts.leaves, state];
  }

  /**
   * Records that the statement runs dynamic SQL, as MySQL's EXECUTE does. That SQL cannot be analysed, so assume that
   * it may have any effect.
   */
  protected runUnseenSql(): void {
    const { facts } = this;
    facts.runsCode = facts.switchesDatabase = true;
    facts.mayBeginOrEnd = facts.maySteerWithin = facts.mayCommitImplicitly = true;
    this.leave("other");
  }

  /** Notes that the statement which has just ended commits as a side effect. */
  protected commitImplicitly(): void {
    this.facts.mayCommitImplicitly = true;
    if (this.facts.statementCount === 1) this.facts.startsWithImplicitCommit = true;
  }

  #take(kind: TokenKind): void {
    const { lexer, outline } = this;
    let token = "0";
    let spelling = "";
    let name = "";
    if (kind === "word") {
      token = name = (spelling = lexer.text).toLowerCase();
      if (outline.length === 0) this.verb = token;
      else this.#onWord(token);
    } else if (kind === "symbol") {
      token = this.sql.charAt(lexer.start);
      if (token === ";" && this.isAtTop()) return this.endStatement();
      if (token === "(" && outline.length === 0) return;
      if (token === "(") this.#onOpen();
      else if (token === ")" && this.depth > 0) this.depth--;
    } else if (kind === "name" || (kind === "literal" && this.sql[lexer.start] === '"')) {
      // MySQL's "..." is a name under ANSI_QUOTES.
      token = '"';
      name = (spelling = lexer.content).toLowerCase();
    } else if (kind === "literal") token = "'";
    else if (kind === "unsure") this.#isUnsure = true;
    else if (kind === "unclosed") this.isRefused = this.facts.statementCount === 0 && !this.#isUnsure;

    if (this.isInBlock && (token === "savepoint" || (token === "transaction" && this.previous === "set")))
      this.facts.maySteerWithin = true;
    if (outline.length <= MAX_OUTLINE) outline.push(token);
    this.onToken(token, name);
    this.beforePrevious = this.previous;
    this.previous = token;
    this.previousName = name;
    this.#spelling = spelling;
  }

  #onWord(word: string): void {
    const { previous } = this;
    if (word === "with") this.#isWithList = previous !== "start";
    if (this.verb === "with") {
      // PostgreSQL allows a CTE named `values` or `update`, as in `WITH update AS (...)`. Do not mistake such a name
      // for the statement's main verb.
      const isName = previous === "with" || previous === "recursive" || previous === ",";
      if (this.depth === 0 && !isName && (QUERIES.has(word) || WRITES.has(word))) this.verb = word;
      const opensItem =
        previous === "(" && (this.beforePrevious === "as" || this.beforePrevious === "materialized");
      if ((opensItem || previous === ")") && WRITES.has(word)) this.writesInList = true;
    }
    const mayLock = previous === "for" || previous === "key" || previous === "in";
    if (mayLock && (word === "update" || word === "share")) this.facts.access = "write";
    if (word === "into") this.#write();
    // NEXT VALUE FOR advances a sequence, like a call of `nextval`, so the query is no longer a plain read.
    if (word === "value" && previous === "next" && this.facts.access === "read")
      this.facts.access = undefined;
  }

  /**
   * Handles an opening parenthesis. `name(` is treated as a call of a function that may write. The exception is the
   * column list of an alias or a CTE, as in `AS t(a, b)`.
   */
  #onOpen(): void {
    const { facts, previousName: name, beforePrevious: before } = this;
    const isInList = this.depth++ === 0 && this.verb === "with";
    if (isInList && this.previous === ")") this.verb = "select";
    if (name === "" || isInList || before === "as" || facts.mayWrite) return;
    if (before === "with" && this.#isWithList) return;
    // A schema-qualified or quoted name may be a user's function, even if it is spelled like a built-in function.
    const isPlain = before !== "." && this.previous !== '"';
    if (isPlain && HARMLESS.has(name)) return;
    if (facts.access === "read") facts.access = undefined;
    facts.mayWrite = !isPlain || !this.builtIns?.has(name);
  }

  protected endStatement(): void {
    const { facts, outline, verb } = this;
    if (outline.length === 0) return;
    const isQuery = QUERIES.has(verb) || verb === "with";
    const isData = isQuery || WRITES.has(verb);
    if (++facts.statementCount === 1) {
      facts.isData = isData;
      facts.isQuery = isQuery && !this.writesInList;
    }
    this.#onlyDescribes = verb === "show" || (DESCRIBES.has(verb) && !WRITING_EXPLAINS.has(outline[1] ?? ""));
    if (!isData && !this.#readControl()) this.onCommand(outline);
    this.outline = [];
    this.verb = this.previous = this.beforePrevious = this.previousName = "";
    this.writesInList = false;
  }

  /**
   * Records the statement's effect on the transaction. Returns true if controlling the transaction is all that the
   * statement does, as is the case for COMMIT.
   */
  #readControl(): boolean {
    const { facts, outline, verb } = this;
    if (!this.controlCommands.has(verb)) return false;
    const savepoint = this.foldName(this.#spelling, this.previous === '"');
    const control = outline.length > MAX_OUTLINE ? undefined : controlOf(outline.join(" "), savepoint);
    const namesTransaction = outline[1] === "transaction" && outline[2] !== "as";
    const commits = verb === "commit" || verb === "end" || (verb === "prepare" && namesTransaction);
    const begins =
      control?.kind === "begin" ||
      (verb === "begin" && !this.isInBlock) ||
      (verb === "start" && namesTransaction);
    const rollsBack = verb === "abort" || (verb === "rollback" && control?.kind !== "rollback-to");
    if (facts.statementCount === 1) {
      facts.firstControl = control;
      facts.startsWithCommit = commits;
      facts.isLocalSet = control?.kind === "set-transaction";
    }
    facts.mayBeginOrEnd ||= commits || begins || rollsBack;
    facts.maySteerWithin ||= control
      ? !commits && !begins && !rollsBack
      : verb === "savepoint" || verb === "release";
    return control !== undefined || commits;
  }
}
