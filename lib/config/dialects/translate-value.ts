import { POOL_SETTINGS } from "../../settings";
import type { Entry } from "../entry";
import type { EntryReader } from "../entry-reader";
import { oracleStatement } from "../sql-lists";
import { wordOf, unitWarning } from "../values";
import type { Rule, SettingValues } from "./dialect";

/**
 * Parses the value of a Java pool's key, and converts it to dbpool settings as `rule` describes. Returns
 * undefined if the value changes no setting.
 */
export function translateValue(
  entry: Entry,
  rule: Rule,
  reader: EntryReader,
  isOracle: boolean,
): SettingValues | undefined {
  const { to, flag, negative, zero, seconds, least, isList } = rule;
  const text = reader.peek(entry);
  // In JDBC and Agroal these values mean "use the server's isolation level", which is dbpool's default.
  if (to === "isolation" && /^((transaction_)?none|undefined|-1)$/.test(wordOf(text))) return undefined;
  if (to === "url" && text === "") reader.note("error", entry, "the URL is empty");

  const type = to === "socketTimeout" ? "duration" : POOL_SETTINGS[to].type;
  const isTime = !flag && (type === "duration" || type === "seconds");
  const value = reader.value(
    entry,
    to,
    flag ? "boolean" : isTime ? (seconds ? "seconds" : "duration") : type,
  );
  if (value === undefined) return undefined;
  if (flag) return flag[value ? 0 : 1] === undefined ? undefined : { [to]: flag[value ? 0 : 1] };
  if (isList && isOracle) {
    const initSql = oracleStatement(String(value));
    if (initSql !== undefined) return { initSql };
    reader.note("error", entry, "cannot be run, as Oracle takes one statement; put all in a PL/SQL block");
    return undefined;
  }
  if (typeof value !== "number") return { [to]: value };

  const doubt = isTime && unitWarning(text, to, seconds === true, least);
  if (doubt) reader.note("warning", entry, doubt);
  if (value > 0) return { [to]: value };
  if (value === 0 || negative === "zero") return zero ?? { [to]: 0 };
  return negative === "default" ? undefined : { [to]: negative ?? value };
}
