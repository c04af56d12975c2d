// What the stand-in reads from a statement's text. It shares no code with dbpool's own lexer, which it is there to test.

const LITERAL = /'(?:[^']|'')*'/g;
const BIND = /:(\w+)/g;

/** The text on one line, without comments. */
export function tidy(sql: string): string {
  const withoutComments = sql.replace(/('(?:[^']|'')*')|--.*|\/\*[^]*?\*\//g, (_, literal) => literal ?? " ");
  return withoutComments.replace(/('(?:[^']|'')*')|\s+/g, (_, literal) => literal ?? " ").trim();
}

export function isPlSql(sql: string): boolean {
  return /^(begin|declare|call)\b/i.test(tidy(sql));
}

/** The names of the binds in the order of their values: one for each occurrence, or in PL/SQL for each name. */
export function bindNamesOf(sql: string): string[] {
  const names = [...tidy(sql).replace(LITERAL, "").matchAll(BIND)].map(([, name]) => name.toLowerCase());
  return isPlSql(sql) ? [...new Set(names)] : names;
}

/** Writes each bind as its position, `:0` for the first, since SQL binds by position whatever the names are. */
export function numberBinds(sql: string): string {
  let position = 0;
  return sql.replace(/('(?:[^']|'')*')|:\w+/g, (_, literal) => literal ?? `:${position++}`);
}

/** Splits a list at the commas that stand outside literals and brackets. */
export function splitList(list: string): string[] {
  return list.match(/(?:'(?:[^']|'')*'|\((?:[^()]|\([^()]*\))*\)|[^,])+/g)!.map((item) => item.trim());
}

/** A name as Oracle reads it: in capitals, unless it is quoted. */
export function nameOf(text: string): string {
  return /^"(.*)"$/.exec(text)?.[1] ?? text.toUpperCase();
}
