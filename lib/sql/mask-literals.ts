import { type Dialect, dialectOf, OTHER } from "./dialects";
import { Lexer, type Syntax, type TokenKind } from "./lexer";

/** Only this much of a statement is read, which bounds the time. */
const MAX_READ = 16_384;
const MAX_SHOWN = 1000;
/** After one of these words, Oracle takes a password with no quotes, or with those of a name. */
const BEFORE_SECRET = /^(?:identified|authenticated|administer)$/i;

/**
 * Whether a token is so rarely used that a proxy or a related database may end it elsewhere than the lexer does:
 * a comment inside a comment, a comment that MySQL runs, or a name in brackets.
 */
function isRisky(kind: TokenKind, text: string, syntax: Syntax): boolean {
  if (kind === "name") return text.startsWith("[");
  if (kind !== "comment" || !text.startsWith("/*")) return kind === "unclosed" || kind === "unsure";
  return syntax.postgresComments ? text.includes("/*", 2) : text.startsWith("/*!");
}

/** Reads the text in all of a dialect's ways at once, and hides the rest from the first token that they differ on. */
function mask(sql: string, dialect: Dialect): string {
  const [usual, ...others] = dialect.readings;
  const isOracle = usual.oracleQuotes === true;
  const lexer = new Lexer(sql, usual);
  const witnesses = others.map((syntax) => new Lexer(sql, syntax));
  let masked = "";
  let previous: TokenKind = "space";
  for (let kind; ; previous = kind) {
    kind = lexer.next();
    const { text, start, end } = lexer;
    if (isRisky(kind, text, usual)) return `${masked}?...`;
    if (kind === "space" || kind === "comment") {
      if (previous !== "space" && previous !== "comment") masked += " ";
      continue;
    }
    const agrees = (other: Lexer): boolean =>
      other.nextCode() !== "unsure" && other.start === start && other.end === end;
    if (!witnesses.every(agrees)) return `${masked}?...`;
    if (kind === "end") return masked;
    if (kind === "word" && (isOracle || dialect === OTHER) && BEFORE_SECRET.test(text))
      return `${masked}${text} ?...`;
    const isPlaceholder = isOracle && kind === "number" && sql[start - 1] === ":";
    // Letters straight after a number are part of the value, as in `1.5f`.
    if (previous === "number" && (kind === "word" || kind === "number")) continue;
    masked += kind === "literal" || (kind === "number" && !isPlaceholder) ? "?" : text;
  }
}

/**
 * The start of a statement, with `?` for each literal and without comments: either may hold a password, or a
 * value that an ORM wrote in. Lists are shortened, so that runs which differ only in their values read the same.
 */
export function maskLiterals(sql: string, driver: string): string {
  const text = mask(sql.slice(0, MAX_READ), dialectOf(driver))
    .replace(/\?(?:, ?\?){2,}/g, "?, ...")
    .replace(/(\([^()]*\))(?:, ?\1)+/g, "$1, ...")
    .trim();
  const isCut = text.length > MAX_SHOWN || (sql.length > MAX_READ && !text.endsWith("..."));
  return isCut ? `${text.slice(0, MAX_SHOWN)}...` : text;
}
