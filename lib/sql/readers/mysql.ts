import type { SessionState, SqlFacts } from "../sql-facts";
import { Reader, words } from "./reader";

const CONTROL_COMMANDS = words("begin start commit rollback savepoint release set");
/**
 * The first keywords of statements that leave no state, such as a variable or a lock, in the session. Queries and row
 * changes are analysed separately. Every other statement is assumed to leave state.
 */
const STATELESS = words(
  `begin start commit rollback savepoint release show explain desc describe do
  create alter drop rename truncate load analyze kill`,
);
/**
 * The commands that implicitly commit an open transaction, even if they then fail. `commits()` handles the special
 * cases.
 */
const COMMITTING = words(
  `create alter drop rename truncate grant revoke lock unlock install uninstall import
  analyze check optimize repair cache flush reset change stop backup shutdown`,
);
/** The first words of MariaDB's compound statements, besides BEGIN. */
const BLOCKS = words("if case loop while repeat for declare");

/**
 * Functions that are built into both MySQL 5.7 and MariaDB. An unqualified call such as `hex(x)` always runs the
 * built-in function, even if the user has a stored function of the same name.
 */
const BUILT_INS = words(
  `if isnull interval convert binary char nchar signed unsigned double float datetime match against regexp rlike div xor
  ascii bin bit_length char_length character_length concat_ws elt field find_in_set format from_base64 hex insert instr
  lcase left locate lpad ltrim mid oct octet_length ord position quote repeat reverse right rpad rtrim soundex space
  strcmp substr substring_index to_base64 ucase unhex acos asin atan atan2 ceil ceiling conv cos cot crc32 degrees exp
  floor ln log log10 log2 mod pi pow power radians rand sign sin sqrt tan truncate adddate addtime convert_tz curdate
  current_date current_time current_timestamp curtime date_add date_format date_sub datediff day dayname dayofmonth
  dayofweek dayofyear from_days from_unixtime hour last_day makedate maketime microsecond minute month monthname quarter
  sec_to_time second str_to_date subdate subtime sysdate time time_format time_to_sec timediff timestamp timestampadd
  timestampdiff to_days to_seconds unix_timestamp utc_date utc_time utc_timestamp week weekday weekofyear year yearweek
  bit_and bit_count bit_or bit_xor std stddev stddev_pop stddev_samp var_pop var_samp variance rank dense_rank lag lead
  first_value last_value ntile json_contains json_contains_path json_depth json_extract json_insert json_keys
  json_length json_merge_patch json_quote json_remove json_replace json_search json_set json_table json_type
  json_unquote json_valid aes_decrypt aes_encrypt compress uncompress md5 sha sha1 sha2 uuid uuid_short inet_aton
  inet_ntoa inet6_aton inet6_ntoa st_astext st_asgeojson st_x st_y benchmark sleep connection_id database user version`,
);

function commits([first = "", second, third, fourth]: readonly string[]): boolean {
  switch (first) {
    case "create":
    case "drop":
      return (second === "or" ? fourth : second) !== "temporary" && second !== "prepare";
    case "analyze":
      // Only ANALYZE TABLE commits. MariaDB also has `ANALYZE <query>`, which runs the query to show its plan.
      return [second, third].some((word) => word === "table" || word === "tables");
    case "set":
      return second === "password" || (second === "default" && third === "role");
    case "load":
      return second === "index";
    case "start":
      return second !== "transaction";
    default:
      return COMMITTING.has(first);
  }
}

function stateLeftBy(outline: readonly string[]): SessionState | undefined {
  const [first = "", second, third] = outline;
  if (first === "set" && second === "@" && third !== "@") return "variable";
  if (first === "set" || first === "use") return "setting";
  if (first === "prepare") return "prepared statement";
  if (first === "lock" || (first === "flush" && outline.includes("lock"))) return "lock";
  return STATELESS.has(first) ? undefined : "other";
}

/** The rules of MySQL and MariaDB. */
export class MysqlReader extends Reader {
  protected readonly controlCommands: ReadonlySet<string> = CONTROL_COMMANDS;
  protected override readonly builtIns: ReadonlySet<string> = BUILT_INS;
  /** Whether the current statement may change `sql_mode`. */
  #maySetMode = false;
  /** Where the first statement that may change `sql_mode` ends. */
  #modeChangesAt = Infinity;
  #lastStatementEnd = 0;

  override read(): SqlFacts {
    const facts = super.read();

    // `sql_mode` decides whether `\'` ends a string. If an earlier statement in this SQL may have changed `sql_mode`, a
    // later `\'` is ambiguous. The SQL then cannot be parsed reliably, so return the worst-case analysis.
    if (this.lexer.lastDoubtfulQuote > this.#modeChangesAt) return this.giveUp();
    // The server sends an extra result for a comment after the last semicolon, as in `SELECT 1; -- note`. So count such
    // a comment as one more statement.
    if (facts.statementCount === 0 || !/[^\s;]/.test(this.sql.slice(this.#lastStatementEnd))) return facts;
    return { ...facts, statementCount: facts.statementCount + 1, isData: false };
  }

  protected foldName(name: string): string {
    return name.toLowerCase();
  }

  protected onToken(token: string, name: string): void {
    const { previous, verb } = this;
    if (this.outline.length <= 2 && this.#opensBlock(token)) {
      this.isInBlock = this.facts.runsCode = true;
      this.leave("other");
    }
    if (this.isInBlock) this.#onTokenInBlock(token);
    if (this.isInBlock || verb === "set") {
      const assigns = token === "=" || token === ":" || token === "]";
      if (assigns && this.previousName === "autocommit") this.facts.mayBeginOrEnd = true;
      if (name === "sql_mode") this.#maySetMode = true;
    }
    const isOutput = token === "@" && (previous === "into" || verb === "load" || verb === "call");
    if (isOutput || (token === "=" && previous === ":")) this.leave("variable");
    // GET_LOCK takes a lock that stays with the session. Match any function name that contains "get_lock", to catch
    // user wrappers such as `my_get_lock`. The "]" case covers `[get_lock]`, a quoted name in MariaDB's MSSQL mode.
    const isCall = (token === "(" || token === "]") && this.beforePrevious !== "into";
    if (isCall && this.previousName.includes("get_lock")) this.leave("lock");
    if (token === "temporary" && (previous === "create" || previous === "replace"))
      this.leave("temporary table");
  }

  /**
   * Whether the statement is a compound statement, such as `IF ... END IF` or `BEGIN ... END`. `token` is the
   * statement's first or second token.
   */
  #opensBlock(token: string): boolean {
    const { previous } = this;
    if (previous === "") return BLOCKS.has(token);
    if (previous === "begin") return this.verb === "begin" && token !== "work";
    // A colon ends a label, and MariaDB's SET STATEMENT ... FOR wraps another statement.
    return previous === "set" ? token === "statement" : token === ":" && this.verb !== "select";
  }

  /**
   * Handles a token inside a block. Statement boundaries are not tracked there, so every word is treated as if it might
   * start a statement.
   */
  #onTokenInBlock(token: string): void {
    const { facts } = this;
    const begins =
      token === "xa" ||
      (token === "transaction" && this.previous === "start") ||
      (token === "begin" && this.previous === "for");
    facts.mayBeginOrEnd ||= begins || token === "commit" || token === "rollback";
    facts.mayCommitImplicitly ||= COMMITTING.has(token);
    facts.switchesDatabase ||= token === "use";
    if (token === "execute") this.runUnseenSql();
  }

  protected onCommand(outline: readonly string[]): void {
    const { facts, verb } = this;
    const state = stateLeftBy(outline);
    if (state) this.leave(state);
    if (commits(outline)) this.commitImplicitly();
    facts.mayBeginOrEnd ||= verb === "xa";
    facts.switchesDatabase ||= verb === "use";
    facts.runsCode ||= verb === "call";
    if (verb === "execute") this.runUnseenSql();
  }

  protected override runUnseenSql(): void {
    super.runUnseenSql();
    this.#maySetMode = true;
  }

  protected override endStatement(): void {
    if (this.outline.length > 0) this.#lastStatementEnd = this.lexer.end;
    super.endStatement();
    if (this.#maySetMode) this.#modeChangesAt = Math.min(this.#modeChangesAt, this.lexer.end);
  }
}
