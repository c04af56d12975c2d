import type { Token } from "./tokens";
import { takeList, tokensOf } from "./tokens";

/** A single-row INSERT or REPLACE, split so that its tuple, the `(...)` after VALUES, can be repeated for many rows. */
export interface Insert {
  /** The text before the tuple, the tuple with its parentheses, and the text after it. */
  head: string;
  tuple: string;
  tail: string;
  /** The table's name as it is written. */
  table: string;
  /** The names in the column list, in lower case. Undefined if there is no list. */
  columns: (string | undefined)[] | undefined;
  /** The tokens of each value in the tuple. */
  values: Token[][];
  placeholders: number;
  ignoresErrors: boolean;
  updatesDuplicates: boolean;
}

const CONSTANTS = ["null", "default", "true", "false", "current_timestamp", "current_date"];
/**
 * Functions that are safe in a multi-row INSERT, because they read no table and no state left by an earlier statement.
 */
const FUNCTIONS = new Set(
  `values value now current_timestamp utc_timestamp curdate uuid uuid_to_bin from_unixtime str_to_date date
  if ifnull nullif coalesce greatest least round floor ceil abs concat concat_ws lower upper trim substring left
  hex unhex md5 sha2 inet_aton inet6_aton json_object json_array json_set json_merge_patch point st_geomfromtext`.split(
    /\s+/,
  ),
);
/**
 * Tokens that prevent joining rows. They start a subquery, a variable, a named placeholder, a result set or a second
 * statement.
 */
const FORBIDDEN = ["select", "table", "@", ":", "returning", ";"];

/**
 * Whether the server might parse this token differently from our lexer. For example, the SQL mode decides whether `\'`
 * ends a string literal.
 */
function isInDoubt({ kind, text }: Token): boolean {
  return kind === "unsure" || kind === "unclosed" || text.includes("\\");
}

const isPlaceholder = ({ text }: Token): boolean => text === "?";

export function countPlaceholders(tokens: Token[]): number {
  return tokens.filter(isPlaceholder).length;
}

/**
 * Whether an expression has the same value in a multi-row INSERT as in a single-row INSERT. `mayNameColumns` allows
 * column references in the expression. Pass false for an expression inside `VALUES (...)`: in a multi-row INSERT, a
 * column reference there could return the previous row's value.
 */
function isSameForEachRow(tokens: Token[], mayNameColumns: boolean): boolean {
  return tokens.every(({ text, name }, index) => {
    if (FORBIDDEN.includes(text)) return false;
    if (name === undefined) return true;
    if (tokens[index + 1]?.text === "(") return FUNCTIONS.has(text) && tokens[index - 1]?.text !== ".";
    return mayNameColumns || CONSTANTS.includes(text);
  });
}

/**
 * Parses a single-row INSERT or REPLACE. Returns undefined for any other SQL, and also if repeating the VALUES tuple
 * for several rows might change the result.
 */
export function readInsert(sql: string): Insert | undefined {
  const tokens = tokensOf(sql);
  if (tokens.some(isInDoubt)) return undefined;
  if (tokens.at(-1)?.text === ";") tokens.pop();
  /** If the tokens start with these words, removes the words and returns true. */
  const take = (...words: string[]): boolean =>
    words.every((word, index) => tokens[index]?.text === word) && tokens.splice(0, words.length).length > 0;

  if (!take("insert") && !take("replace")) return undefined;
  const ignoresErrors = take("ignore");
  take("into");
  const first = tokens.shift();
  const last = take(".") ? tokens.shift() : first;
  if (first?.name === undefined || last?.name === undefined) return undefined;
  const columns = takeList(tokens);
  if (columns?.some((column) => column.length !== 1) || (!take("values") && !take("value"))) return undefined;

  const fromTuple = [...tokens];
  const values = takeList(tokens);
  if (!values?.every((value) => isSameForEachRow(value, false))) return undefined;
  const start = fromTuple[0]?.start;
  const end = fromTuple.at(-tokens.length - 1)?.end;
  // Skip a row alias, as in MySQL 8's `VALUES (...) AS new`.
  if (take("as")) tokens.shift();
  const updatesDuplicates = take("on", "duplicate", "key", "update");
  if (updatesDuplicates ? !isSameForEachRow(tokens, true) || tokens.some(isPlaceholder) : tokens.length > 0) {
    return undefined;
  }
  return {
    head: sql.slice(0, start),
    tuple: sql.slice(start, end),
    tail: sql.slice(end),
    table: sql.slice(first.start, last.end),
    columns: columns?.map(([column]) => column?.name),
    values,
    placeholders: countPlaceholders(values.flat()),
    ignoresErrors,
    updatesDuplicates,
  };
}
