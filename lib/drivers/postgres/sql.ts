import { GAP, isOneDataStatement, startsWith } from "../sql-text";

/** Changes to the session that no command tag gives away. */
export const HIDDEN_CHANGE =
  /set_config|advisory_lock|\btemp(?:orary)?\s|pg_temp|setseed|update\s+\S*pg_settings/i;

/** Tags of commands that change the session, or run code that may. */
export const CHANGING_TAG = /^(?:SET$|RESET|LISTEN|DECLARE|DISCARD|PREPARE$|DO$|CALL|LOAD)/;

/** These may change the session and then fail, which gives no tag. */
export const RUNS_CODE = startsWith(String.raw`(?:[^]*;${GAP})?(?:call|do)\b`);

/** A SET that ends with its transaction. */
export const LOCAL_SET = startsWith(String.raw`set\s+(?:local|transaction)\b[^;]*(?:;\s*)?$`);

/** DISCARD ALL without the loss of prepared statements and their plans. */
export const RESET_SESSION =
  "CLOSE ALL; SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL; UNLISTEN *; " +
  "SELECT pg_catalog.pg_advisory_unlock_all(); DISCARD TEMP; DISCARD SEQUENCES";

export function canShare(sql: string): boolean {
  return isOneDataStatement(sql) && !HIDDEN_CHANGE.test(sql);
}

/** Literals. Comments and quoted names are matched only so that a quote in them starts none. */
const QUOTED =
  /--[^\n]*|\/\*.*?(?:\*\/|$)|"[^"]*"|\be'[^'\\]*(?:\\.[^'\\]*)*'|'[^']*'|\$([a-z_]\w*|)\$.*?\$\1\$/gis;
const TIME = /\b(?:now|today|tomorrow|yesterday)\b|\d{4}|\d[-/:]\d|\d\.\d+\.\d/i;
const COPY = startsWith(String.raw`copy\b`);

/**
 * The server reads a date or time in the SQL once, by the clock and time zone of the Parse.
 * And pg waits for ever after a prepared COPY FROM STDIN.
 */
export function canKeep(sql: string): boolean {
  return !COPY.test(sql) && !sql.match(QUOTED)?.some((text) => !/^[-/"]/.test(text) && TIME.test(text));
}
