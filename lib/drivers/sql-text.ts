/** MySQL runs the text of a comment that starts with `!` or `M!`. */
const COMMENT = String.raw`/\*(?!!|M!)[^*]*\*+(?:[^*/][^*]*\*+)*/|(?:--|#)[^\n]*(?:\n|$)`;

/** Any of these characters, and comments. A group that repeated for each character would overflow the stack. */
function skipping(characters: string): string {
  return `${characters}*(?:(?:${COMMENT})${characters}*)*`;
}

/** A pattern for what may stand between two words. */
export const GAP = skipping(String.raw`\s`);

const LEAD = `^${skipping(String.raw`[\s(]`)}`;

/** A pattern for the end of the SQL, after any space, semicolons and comments. */
export const END = `${skipping(String.raw`[\s;]`)}$`;

/** Matches SQL that begins with the given pattern. */
export function startsWith(pattern: string): RegExp {
  return new RegExp(`${LEAD}(?:${pattern})`, "i");
}

const DATA_STATEMENT = startsWith(String.raw`(?:select|insert|update|delete|with|values|merge|replace)\b`);

export function isDataStatement(sql: string): boolean {
  return DATA_STATEMENT.test(sql);
}

export function hasInnerSemicolon(sql: string): boolean {
  return /;\s*\S/.test(sql);
}

/** Whether this is a single query or change of rows. A semicolon in a literal makes it say no, which is safe. */
export function isOneDataStatement(sql: string): boolean {
  return isDataStatement(sql) && !hasInnerSemicolon(sql);
}
