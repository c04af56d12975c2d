import type { OwnQuery } from "../login/login-facts";
import type { Insert } from "./insert";
import { countPlaceholders } from "./insert";
import { takeList, tokensOf } from "./tokens";

/** Describes how to combine the rows of a batch into multi-row INSERT statements. */
export interface Plan {
  insert: Insert;
  /** The most bytes that the joined rows of one statement may take. */
  maxBytes: number;
  /**
   * The index, in a row's parameters, of the value for the AUTO_INCREMENT column. Undefined if no parameter sets it.
   */
  idIndex: number | undefined;
}

/**
 * Reads the session's SQL mode and the table's definition, to decide whether rows may be joined. Returns undefined
 * unless a multi-row INSERT is certain to store the same data as one INSERT per row.
 */
export async function planFor(insert: Insert, query: OwnQuery): Promise<Plan | undefined> {
  const [session] = await query("SELECT @@sql_mode AS modes, @@max_allowed_packet AS packet");
  const modes = String(session?.modes).split(",");
  // Require a strict SQL mode. Without one, a multi-row INSERT stores 0 or '' for a NULL in a NOT NULL column, whereas
  // a single-row INSERT fails.
  if (!modes.includes("STRICT_TRANS_TABLES") && !modes.includes("STRICT_ALL_TABLES")) return undefined;
  // In this SQL mode, SHOW CREATE TABLE omits AUTO_INCREMENT, so the id column cannot be found.
  if (modes.includes("NO_FIELD_OPTIONS")) return undefined;

  const [table] = await query(`SHOW CREATE TABLE ${insert.table}`);
  const all = tokensOf(String(Object.values(table ?? {})[1]));
  const tokens = all.slice(all.findIndex(({ text }) => text === "("));
  const definitions = takeList(tokens) ?? [];
  // Combine rows only for an InnoDB table. A failed multi-row INSERT must store nothing, and only InnoDB is known to
  // guarantee that. MyISAM also accepts bad values in every row after the first.
  if (tokens[0]?.text !== "engine" || tokens[2]?.text !== "innodb") return undefined;

  const maxBytes = Number(session?.packet) - 4 * (insert.head.length + insert.tail.length);
  const plan = { insert, maxBytes, idIndex: undefined };
  const idColumn = definitions.findIndex((column) => column.some(({ text }) => text === "auto_increment"));
  if (idColumn < 0) return plan;
  // An INSERT without a column list skips invisible columns. If the table may have such a column, the position of the
  // AUTO_INCREMENT value in the tuple is uncertain, so do not join rows.
  if (!insert.columns && all.some(({ kind, text }) => kind === "unsure" || text === "invisible"))
    return undefined;
  const place = insert.columns?.indexOf(definitions[idColumn]?.[0]?.name) ?? idColumn;
  const id = insert.values[place]?.map(({ text }) => text).join(" ") ?? "default";
  if (id === "?") return { ...plan, idIndex: countPlaceholders(insert.values.slice(0, place).flat()) };
  // Do not combine rows that get generated ids if the INSERT has IGNORE or ON DUPLICATE KEY UPDATE. A duplicate row
  // uses up an id in a single-row INSERT, but not in a multi-row INSERT. So later rows would get different ids.
  const keepsIds = !insert.ignoresErrors && !insert.updatesDuplicates;
  return keepsIds && (id === "default" || id === "null") ? plan : undefined;
}
