import { dialectOf } from "../../../sql/dialects";
import type { TokenKind } from "../../../sql/lexer";
import { Lexer } from "../../../sql/lexer";

export interface Token {
  kind: TokenKind;
  /** The token in lower case. Quotes are kept, so that a quoted name or a literal never equals a keyword. */
  text: string;
  /** The name in lower case and without quotes, if the token can be a name. */
  name: string | undefined;
  start: number;
  end: number;
}

/**
 * Splits SQL into tokens, dropping whitespace and comments. The opening `/*!` of a MySQL executable comment is kept, as
 * a token of kind `unsure`.
 */
export function tokensOf(sql: string): Token[] {
  const lexer = new Lexer(sql, dialectOf("mysql").readings[0]);
  const tokens: Token[] = [];
  for (let kind: TokenKind; (kind = lexer.next()) !== "end";) {
    const text = lexer.text.toLowerCase();
    if (kind === "comment" && text.startsWith("/*!")) kind = "unsure";
    if (kind === "comment" || kind === "space") continue;
    // Under ANSI_QUOTES, "..." is a name.
    const isQuotedName = kind === "name" || (kind === "literal" && text.startsWith('"'));
    const name = kind === "word" ? text : isQuotedName ? lexer.content.toLowerCase() : undefined;
    tokens.push({ kind, text, name, start: lexer.start, end: lexer.end });
  }
  return tokens;
}

/**
 * Takes a list in parentheses from the start of `tokens`, and returns the tokens of each item.
 * Returns undefined if the tokens do not start with a whole list.
 */
export function takeList(tokens: Token[]): Token[][] | undefined {
  if (tokens[0]?.text !== "(") return undefined;
  const items: Token[][] = [];
  let depth = 0;
  let itemStart = 1;
  for (const [index, { text }] of tokens.entries()) {
    if (depth === 1 && (text === "," || text === ")")) {
      items.push(tokens.slice(itemStart, index));
      itemStart = index + 1;
    }
    if (text === "(") depth++;
    if (text !== ")" || --depth > 0) continue;
    tokens.splice(0, index + 1);
    return items;
  }
  return undefined;
}
