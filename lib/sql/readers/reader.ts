import { Lexer, type Syntax, type TokenKind } from "../lexer";
import type { SessionState, SqlFacts } from "../sql-facts";
import { controlOf } from "./transaction-control";

/** Makes a set from a list of words with space between them. */
export function words(list: string): ReadonlySet<string> {
  return new Set(list.split(/\s+/));
}

const QUERIES = words("select values table");
const WRITES = words("insert update delete merge replace");
/** Words that may stand before a parenthesis in a query that neither writes nor locks. */
const HARMLESS = words(
  `select from join on using where having and or not in exists any all some as by union intersect except lateral
  over filter values row array when then else case between like limit offset distinct cast varchar numeric decimal
  index key materialized partition group count sum min max avg coalesce nullif ifnull greatest least lower upper
  length concat replace trim substring round abs now extract date date_trunc unnest row_number array_agg string_agg
  group_concat json_agg jsonb_agg row_to_json to_json json_build_array json_build_object jsonb_build_object
  json_array json_object json_arrayagg`,
);

/** How many of a statement's tokens are kept. No statement that steers a transaction is longer. */
const MAX_OUTLINE = 32;
const NOTHING: readonly SessionState[] = [];

/**
 * Gathers the facts of one text under one syntax, in a single pass. This class finds the statements, and what all
 * databases share: queries, changes of rows and transaction control. A subclass adds the rules of one database.
 *
 * It is no parser. The rules judge each token by the two before it, and each statement by its outline, which is
 * the list of its first tokens. They see a word in lower case, a symbol as it is, a literal as `'`, a quoted name
 * as `"`, and anything else as `0`.
 */
export abstract class Reader {
  /** Whether the server runs none of the text, because its first statement ends inside a quote or comment. */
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
  /** Whether the server may find other tokens than the lexer did. */
  #isUnsure = false;
  /** Whether a block of statements has begun. Its end is not looked for, so the rest of the text counts as its body. */
  protected isInBlock = false;

  /** The current statement's first tokens, without the parentheses that it starts with. */
  protected outline: string[] = [];
  /** The statement's first word, and once a WITH list is over, the word that follows the list. */
  protected verb = "";
  protected previous = "";
  protected beforePrevious = "";
  /** The previous token's name in lower case, if that token was a word or a quoted name. */
  protected previousName = "";
  /** How many parentheses are open. */
  protected depth = 0;
  /** Whether a WITH list holds a change of rows. */
  protected writesInList = false;
  /** The previous token's name in its own case, which may be a savepoint's. */
  #spelling = "";
  /** Whether the last WITH opens a list. Oracle's START WITH opens a condition. */
  #isWithList = true;

  readonly lexer: Lexer;
  /** The first words of the database's statements that steer a transaction. */
  protected abstract readonly controlCommands: ReadonlySet<string>;
  /** More of the database's own functions that write nothing, though they may be slow. */
  protected readonly builtIns?: ReadonlySet<string>;

  constructor(
    protected readonly sql: string,
    protected readonly syntax: Syntax,
  ) {
    this.lexer = new Lexer(sql, syntax);
  }

  /** Sees each token, with its name in lower case if it is a word or a quoted name. */
  protected abstract onToken(token: string, name: string): void;

  /** Sees the outline of each statement that is no query, change of rows or transaction control. */
  protected abstract onCommand(outline: readonly string[]): void;

  /** Gives the spellings that the database takes for one name the same form. */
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
    if (!facts.isQuery) this.#write();
    return facts;
  }

  /** The facts of a text that may be anything. What its first statement starts with is still known. */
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

  /** Notes that the text runs SQL which cannot be read here, and so may do anything. */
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
      // PostgreSQL lets an item of the list have a name such as `values` or `update`.
      const isName = previous === "with" || previous === "recursive" || previous === ",";
      if (this.depth === 0 && !isName && (QUERIES.has(word) || WRITES.has(word))) this.verb = word;
      const opensItem =
        previous === "(" && (this.beforePrevious === "as" || this.beforePrevious === "materialized");
      if ((opensItem || previous === ")") && WRITES.has(word)) this.writesInList = true;
    }
    const mayLock = previous === "for" || previous === "key" || previous === "in";
    if (mayLock && (word === "update" || word === "share")) this.facts.access = "write";
    if (word === "into") this.#write();
    // NEXT VALUE FOR is a call of `nextval`.
    if (word === "value" && previous === "next" && this.facts.access === "read")
      this.facts.access = undefined;
  }

  /** A name before a parenthesis is a function, unless the parenthesis lists the columns of an alias. */
  #onOpen(): void {
    const { facts, previousName: name, beforePrevious: before } = this;
    const isInList = this.depth++ === 0 && this.verb === "with";
    if (isInList && this.previous === ")") this.verb = "select";
    if (name === "" || isInList || before === "as" || facts.mayWrite) return;
    if (before === "with" && this.#isWithList) return;
    // A name with a schema or in quotes may be a user's function, whatever it is called.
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
    if (!isData && !this.#readControl()) this.onCommand(outline);
    this.outline = [];
    this.verb = this.previous = this.beforePrevious = this.previousName = "";
    this.writesInList = false;
  }

  /** Notes what the statement does to the transaction, and tells whether it does nothing else. */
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
