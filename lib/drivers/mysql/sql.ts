import { GAP, hasInnerSemicolon, isOneDataStatement, startsWith } from "../sql-text";

/** Changes to the session that the server's tracking misses. */
export const HIDDEN_CHANGE = new RegExp(
  String.raw`:=|get_lock|\binto${GAP}@|\block\s+tables?\b|\bread\s+lock\b|\btemporary\s|\bhandler\s+\S+\s+open\b`,
  "i",
);

/** Holds until the next transaction starts, and is not tracked. */
export const NEXT_TRANSACTION = startsWith(String.raw`set\s+transaction\b`);

/**
 * Besides queries and changes of rows, the statements (or none) that the server's tracking can be trusted with.
 * A BEGIN that has an END is a block, which may hold anything.
 */
export const TRACKED = startsWith(
  String.raw`$|(?:begin(?![^]*\bend\b)|start|commit|rollback|savepoint|release|show|explain|desc|describe|do|` +
    String.raw`create|alter|drop|rename|truncate|load|analyze|kill)\b`,
);

export const ROLLBACK = startsWith(String.raw`rollback\b`);

export const USE = /\buse\b/i;

/** An assignment of `init_connect` that the pool makes again after a reset. */
export const RESTORED = /^\s*(?:set\s+)?(?:names\s|(?:collation_connection|autocommit)\s*=)/i;

/** These commit an open transaction, even when they go on to fail. */
export const IMPLICIT_COMMIT = startsWith(
  String.raw`(?:create|alter|drop|rename|truncate|grant|revoke|lock)\b(?!${GAP}(?:or${GAP}replace${GAP})?temporary\b)`,
);

export const SELECT = startsWith(String.raw`select\b|with\b(?![^]*\b(?:insert|replace|update|delete)\b)`);

/** Whether a syntax error can only be the text's own, so that nothing has run. */
export function isParsedWhole(sql: string): boolean {
  return !hasInnerSemicolon(sql) && !/(?:call|execute)\b/i.test(sql);
}

export function canShare(sql: string): boolean {
  return isOneDataStatement(sql) && !HIDDEN_CHANGE.test(sql);
}

/** Splits `initSql` at the semicolons outside quotes and comments: a connection takes one statement at a time. */
export function splitStatements(sql: string): string[] {
  const pieces =
    sql.match(/(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|\/\*.*?\*\/|(?:--\s|#)[^\n]*|[^;])+/gs) ?? [];
  return pieces.filter((piece) => piece.trim() !== "");
}
