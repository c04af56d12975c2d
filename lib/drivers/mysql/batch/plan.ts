import type { OwnQuery } from "../login/login-facts";
import type { Insert } from "./insert";
import { countPlaceholders } from "./insert";
import { takeList, tokensOf } from "./tokens";

/** How the rows of an `Insert` may be joined into statements in this session. */
export interface Plan {
  insert: Insert;
  /** The most bytes that the joined rows of one statement may take. */
  maxBytes: number;
  /** Which of a row's values goes into the AUTO_INCREMENT column, if one does. */
  idIndex: number | undefined;
}

/**
 * Asks the server about the session and the table. Returns undefined unless a statement of many rows is sure to store
 * what one statement for each row would.
 */
export async function planFor(insert: Insert, query: OwnQuery): Promise<Plan | undefined> {
  const [session] = await query("SELECT @@sql_mode AS modes, @@max_allowed_packet AS packet");
  const modes = String(session?.modes).split(",");
  // Without a strict mode, a statement of many rows stores 0 or '' for a NULL that a single row would have refused.
  if (!modes.includes("STRICT_TRANS_TABLES") && !modes.includes("STRICT_ALL_TABLES")) return undefined;
  // This mode hides AUTO_INCREMENT from the table's definition.
  if (modes.includes("NO_FIELD_OPTIONS")) return undefined;

  const [table] = await query(`SHOW CREATE TABLE ${insert.table}`);
  const all = tokensOf(String(Object.values(table ?? {})[1]));
  const tokens = all.slice(all.findIndex(({ text }) => text === "("));
  const definitions = takeList(tokens) ?? [];
  // Only InnoDB is known to undo a whole statement that fails. MyISAM also lets bad values into all rows but the first.
  if (tokens[0]?.text !== "engine" || tokens[2]?.text !== "innodb") return undefined;

  const maxBytes = Number(session?.packet) - 4 * (insert.head.length + insert.tail.length);
  const plan = { insert, maxBytes, idIndex: undefined };
  const idColumn = definitions.findIndex((column) => column.some(({ text }) => text === "auto_increment"));
  if (idColumn < 0) return plan;
  // An invisible column has no place in a tuple, so without a column list the id's place would be in doubt.
  if (!insert.columns && all.some(({ kind, text }) => kind === "unsure" || text === "invisible"))
    return undefined;
  const place = insert.columns?.indexOf(definitions[idColumn]?.[0]?.name) ?? idColumn;
  const id = insert.values[place]?.map(({ text }) => text).join(" ") ?? "default";
  if (id === "?") return { ...plan, idIndex: countPlaceholders(insert.values.slice(0, place).flat()) };
  // A duplicate row uses up a generated id when it is sent alone, and none among others. Later ids would differ.
  const keepsIds = !insert.ignoresErrors && !insert.updatesDuplicates;
  return keepsIds && (id === "default" || id === "null") ? plan : undefined;
}
