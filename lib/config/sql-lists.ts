import { dialectOf } from "../sql/dialects";
import { Lexer } from "../sql/lexer";

/**
 * Appends a semicolon to a statement, unless it already ends in one. A trailing SQL comment needs special handling,
 * and comment syntax differs between databases. The database is not known yet, so every supported syntax is tried.
 */
function withSemicolon(sql: string): string {
  for (const syntax of dialectOf("other").readings) {
    const lexer = new Lexer(sql, syntax);
    // If the statement ends in a comment, put the semicolon on a new line. Otherwise it could become part of
    // the comment.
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
 * Converts a Java pool's list of init statements into `initSql` for Oracle. Oracle rejects a trailing semicolon on a
 * plain statement, so the semicolon is removed. A PL/SQL block is returned unchanged. Returns undefined if the list
 * has several statements, because Oracle runs only one statement per call.
 */
export function oracleStatement(list: string): string | undefined {
  const lexer = new Lexer(list, dialectOf("oracle").readings[0]);
  let kind = lexer.nextCode();
  // Return a PL/SQL block unchanged. The "<" detects a block that starts with a <<label>>.
  if (["begin", "declare", "<"].includes(lexer.text.toLowerCase())) return list;
  while (kind !== "end" && lexer.text !== ";") kind = lexer.nextCode();
  const statement = list.slice(0, lexer.start).trimEnd();
  return lexer.nextCode() === "end" ? statement : undefined;
}
