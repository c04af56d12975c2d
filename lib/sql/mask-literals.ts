import { type Dialect, dialectOf, OTHER } from "./dialects";
import { Lexer, type Syntax, type TokenKind } from "./lexer";

/** Only this many characters of a statement are scanned, so that masking a huge statement stays fast. */
const MAX_READ = 16_384;
const MAX_SHOWN = 1000;
/**
 * Oracle keywords that a password may follow, as in `IDENTIFIED BY secret`. Such a password is not a string literal, so
 * masking literals alone would leave it visible.
 */
const BEFORE_SECRET = /^(?:identified|authenticated|administer)$/i;

/**
 * Whether a proxy or a compatible database might disagree with the lexer about where this token ends. That applies to
 * rare syntax: a nested comment, a MySQL executable comment, or a name in brackets.
 */
function isRisky(kind: TokenKind, text: string, syntax: Syntax): boolean {
  if (kind === "name") return text.startsWith("[");
  if (kind !== "comment" || !text.startsWith("/*")) return kind === "unclosed" || kind === "unsure";
  return syntax.postgresComments ? text.includes("/*", 2) : text.startsWith("/*!");
}

/**
 * Replaces each literal in the SQL with `?`. Server settings can change where a literal ends, so this runs one lexer
 * for each possible setting. At the first token where the lexers disagree, the rest of the SQL is hidden, because the
 * rest might be inside a literal.
 */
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
 * Returns the start of a statement, with literals replaced by `?` and comments removed. Literals and comments may
 * contain passwords or user data. Lists are also shortened: `IN (1, 2, 3)` becomes `IN (?, ...)`. Statements that
 * differ only in their values then produce the same text.
 */
export function maskLiterals(sql: string, driver: string): string {
  const text = mask(sql.slice(0, MAX_READ), dialectOf(driver))
    .replace(/\?(?:, ?\?){2,}/g, "?, ...")
    .replace(/(\([^()]*\))(?:, ?\1)+/g, "$1, ...")
    .trim();
  const isCut = text.length > MAX_SHOWN || (sql.length > MAX_READ && !text.endsWith("..."));
  return isCut ? `${text.slice(0, MAX_SHOWN)}...` : text;
}
