import { dialectOf } from "./dialects";
import { Lexer, type TokenKind } from "./lexer";

// Reads the SQL that sets up a MySQL session: `initSql`, `sessionVariables` and the server's `init_connect`.
// All of it is read as under the default `sql_mode`.

interface Token {
  readonly kind: TokenKind;
  readonly text: string;
}

/** A part of a text, as it is written and as its tokens other than space and comments. */
interface Piece {
  readonly sql: string;
  readonly tokens: readonly Token[];
  /** Whether its quotes and parentheses are all closed. */
  readonly isWhole: boolean;
}

/** Cuts a text at each of the `separators` that stands outside quotes, comments and parentheses. */
function split(sql: string, separators: string): Piece[] {
  const lexer = new Lexer(sql, dialectOf("mysql").readings[0]);
  const pieces: Piece[] = [];
  let tokens: Token[] = [];
  let start = 0;
  let depth = 0;
  for (;;) {
    const kind = lexer.nextCode();
    const { text } = lexer;
    if (kind === "end" || (kind === "symbol" && depth === 0 && separators.includes(text))) {
      const isWhole = depth === 0 && tokens.at(-1)?.kind !== "unclosed";
      if (tokens.length > 0) pieces.push({ sql: sql.slice(start, lexer.start), tokens, isWhole });
      if (kind === "end") return pieces;
      tokens = [];
      start = lexer.end;
    } else {
      if (text === "(") depth++;
      if (text === ")") depth--;
      tokens.push({ kind, text });
    }
  }
}

/** The tokens in lower case with a space between them, where each literal is `'` and each number `0`. */
function outlineOf({ tokens }: Piece): string {
  const show = ({ kind, text }: Token): string => (kind === "literal" ? "'" : kind === "number" ? "0" : text);
  return tokens.map(show).join(" ").toLowerCase();
}

/** Splits a text into its statements, since a connection takes one at a time. Empty ones are left out. */
export function splitStatements(sql: string): string[] {
  return split(sql, ";").map((piece) => piece.sql);
}

/** Splits `a=1,b='x,y';c=f(1,2)` into its assignments. Gives nothing if the text is no such list. */
export function splitAssignments(list: string): string[] | undefined {
  const pieces = split(list, ",;");
  const isAssignment = (piece: Piece): boolean =>
    piece.isWhole &&
    !piece.tokens.some(({ text }) => text === ";") &&
    /^(?:@ ){0,2}[\w.$ ]+ (?:: )?= \S/.test(outlineOf(piece));
  return pieces.every(isAssignment) ? pieces.map((piece) => piece.sql.trim()) : undefined;
}

/** Whether a text does nothing but SET NAMES, and set the session variables with these lower-case names. */
export function setsOnly(sql: string, variables: readonly string[]): boolean {
  return split(sql, ",;").every((piece) => {
    const [, name] = /^(?:set )?(names(?= )|\w+(?= =))/.exec(outlineOf(piece)) ?? [];
    return name === "names" || variables.includes(name ?? "");
  });
}

const VALUE = String.raw`(?:[-+] )?(?:\w+|')`;
/** Text in a user variable is not constant: it takes the connection's collation. */
const CONSTANT = new RegExp(
  String.raw`^(?:(?:session |@ @ session \. )?\w+ = ${VALUE}|@ \w+ = (?:- )?0|names ${VALUE}(?: collate ${VALUE})?)$`,
);

/**
 * What follows the word SET, if the statement assigns only constants. A SET works out all of its values before it
 * assigns one, so only such assignments mean the same when they are joined with others.
 */
export function constantAssignments(statement: string): string | undefined {
  const list = /^\s*set\s([^]*)/i.exec(statement)?.[1]?.trim() ?? "";
  // A comment could swallow what is joined to it, and the meaning of other characters depends on the settings.
  if (/[^\w\s,.:/+=@'-]|--/.test(list)) return undefined;
  const pieces = split(list, ",");
  return pieces.length > 0 && pieces.every((piece) => CONSTANT.test(outlineOf(piece))) ? list : undefined;
}
