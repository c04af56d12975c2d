import { dialectOf } from "../sql/dialects";
import { Lexer } from "../sql/lexer";

/** Ends a statement with a semicolon. The database is not known yet, so every way to read the text is tried. */
function withSemicolon(sql: string): string {
  for (const syntax of dialectOf("other").readings) {
    const lexer = new Lexer(sql, syntax);
    // A comment at the end of the text would swallow a semicolon on the same line.
    for (let kind; (kind = lexer.next()) !== "end";) {
      if (kind === "comment" && lexer.end >= sql.trimEnd().length) return `${sql}\n;`;
    }
  }
  return sql.trimEnd().endsWith(";") ? sql : `${sql};`;
}

/** Joins a Java pool's list of statements into one `initSql`. */
export function joinStatements(statements: string[]): string {
  return [...statements.slice(0, -1).map(withSemicolon), ...statements.slice(-1)].join(" ");
}

/**
 * Turns a list of statements into Oracle's `initSql`. Oracle runs one statement at a time, and takes a final
 * semicolon only after a PL/SQL block. Returns undefined if the list has several statements.
 */
export function oracleStatement(list: string): string | undefined {
  const lexer = new Lexer(list, dialectOf("oracle").readings[0]);
  let kind = lexer.nextCode();
  // A block may start with a <<label>>.
  if (["begin", "declare", "<"].includes(lexer.text.toLowerCase())) return list;
  while (kind !== "end" && lexer.text !== ";") kind = lexer.nextCode();
  const statement = list.slice(0, lexer.start).trimEnd();
  return lexer.nextCode() === "end" ? statement : undefined;
}
