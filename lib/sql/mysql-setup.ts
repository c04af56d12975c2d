import { MYSQL } from "./dialects";
import { Lexer } from "./lexer";

// Parses the SQL that sets up a MySQL session: `initSql`, `sessionVariables` and the server's `init_connect`. The
// parsing assumes the default `sql_mode`.

/**
 * Matches a simple MySQL assignment, such as `set name = value` or `set names value`. The word `set` is optional, and
 * the value must not call a function. The input must be lower-case tokens joined by spaces.
 */
const PLAIN_SET = /^(?:set )?(?:names (?:\w+|')(?: collate (?:\w+|'))?|(\w+) = [\w'@. ]+)$/;

/** A statement or an assignment. */
interface Piece {
  readonly sql: string;
  /**
   * The SQL's tokens in lower case, joined by spaces. Each string literal is reduced to `'` and each number to `0`,
   * so `SET a=5` becomes `set a = 0`.
   */
  readonly outline: string;
  /** True if no quote, parenthesis or comment is left open, so that more SQL can safely be appended to the piece. */
  readonly isWhole: boolean;
}

/** Cuts a text at each of the `separators` that stands outside quotes, comments and parentheses. */
function split(sql: string, separators: string): Piece[] {
  const lexer = new Lexer(sql, MYSQL.readings[0]);
  const pieces: Piece[] = [];
  let tokens: string[] = [];
  let [start, depth, isWhole] = [0, 0, true];
  for (;;) {
    const kind = lexer.next();
    const { text } = lexer;
    if (kind === "end" || (kind === "symbol" && depth === 0 && separators.includes(text))) {
      const outline = tokens.join(" ").toLowerCase();
      if (outline)
        pieces.push({ sql: sql.slice(start, lexer.start), outline, isWhole: isWhole && depth === 0 });
      if (kind === "end") return pieces;
      [tokens, start, isWhole] = [[], lexer.end, true];
    } else if (kind === "comment") isWhole &&= !text.startsWith("#") && !text.startsWith("--");
    else if (kind !== "space") {
      if (text === "(") depth++;
      if (text === ")") depth--;
      isWhole &&= kind !== "unclosed" && text !== ";";
      tokens.push(kind === "literal" ? "'" : kind === "number" ? "0" : text);
    }
  }
}

/** Splits SQL into its statements, because a connection accepts only one at a time. Empty statements are dropped. */
export function splitStatements(sql: string): string[] {
  return split(sql, ";").map((piece) => piece.sql);
}

/** Splits `a=1,b='x,y';c=f(1,2)` into its assignments. Returns undefined if the text is not such a list. */
export function splitAssignments(list: string): string[] | undefined {
  const pieces = split(list, ",;");
  const items = pieces.map((piece) => piece.sql.trim());
  const isList =
    pieces.every(({ isWhole }) => isWhole) && items.every((item) => /^@{0,2}[\w.$]+\s*:?=\s*\S/.test(item));
  return isList ? items : undefined;
}

/** Whether the SQL contains only SET NAMES and assignments to the listed `variables`. List the names in lower case. */
export function setsOnly(sql: string, variables: readonly string[]): boolean {
  return split(sql, ",;").every(({ outline }) => {
    const [isPlain, name] = PLAIN_SET.exec(outline) ?? [];
    return isPlain && (name === undefined || variables.includes(name));
  });
}
