import type { SessionState } from "./sql-facts";

function words(list: string): ReadonlySet<string> {
  return new Set(list.split(/\s+/));
}

export const QUERIES = words("select values table");
export const WRITES = words("insert update delete merge replace");

/** Words that may stand before a parenthesis in a query that neither writes nor locks. */
export const HARMLESS = words(
  `select from join on using where having and or not in exists any all some as by union intersect except lateral
  over filter values row array when then else case between like limit offset distinct cast varchar numeric decimal
  index key materialized partition group count sum min max avg coalesce nullif ifnull greatest least lower upper
  length concat replace trim substring round abs now extract date date_trunc unnest row_number array_agg string_agg
  group_concat json_agg jsonb_agg row_to_json to_json json_build_array json_build_object jsonb_build_object
  json_array json_object json_arrayagg`,
);

/** Functions that leave state in the session. Oracle's stand with their package. */
export const STATEFUL_FUNCTIONS = new Map<string, SessionState>([
  ["pg_advisory_lock", "lock"],
  ["pg_advisory_lock_shared", "lock"],
  ["pg_try_advisory_lock", "lock"],
  ["pg_try_advisory_lock_shared", "lock"],
  ["setseed", "random seed"],
  ["get_lock", "lock"],
  ["dbms_lock.request", "lock"],
  ["dbms_random.seed", "random seed"],
  ["dbms_random.initialize", "random seed"],
]);

/** What a PostgreSQL or MySQL statement leaves in the session, by its first word. */
export const STATEFUL_COMMANDS = new Map<string, SessionState>([
  ["set", "setting"],
  ["use", "setting"],
  ["listen", "listen"],
  ["prepare", "prepared statement"],
  ["declare", "cursor"],
]);

/** PostgreSQL's other commands that change the session, or run code that may. */
export const POSTGRES_CHANGES = words("reset discard load do call");

/** MySQL's commands that leave the session as it is, besides queries and changes of rows. Any other may change it. */
export const MYSQL_STATELESS = words(
  `begin start commit rollback savepoint release show explain desc describe do
  create alter drop rename truncate load analyze kill`,
);

/** The first words of MariaDB's compound statements, besides BEGIN and a label. */
export const MYSQL_BLOCKS = words("if case loop while repeat for declare");

/** MySQL's and MariaDB's commands that commit an open transaction, even when they go on to fail. */
export const MYSQL_COMMITS = words(
  `create alter drop rename truncate grant revoke lock unlock install uninstall import
  analyze check optimize repair cache flush reset change stop backup shutdown`,
);

export const ORACLE_DDL = words(
  `create alter drop rename truncate grant revoke comment analyze purge flashback
  audit noaudit associate disassociate administer`,
);

/** Matches what PostgreSQL may take for a date or time: `today`, `1/8/99`, `8 Jan 99`, `19990108`, or an escape. */
export const TIME = new RegExp(
  String.raw`\b(?:now|today|tomorrow|yesterday|allballs)\b|\d[-/:]\d|\d[.,\s]+\d+[.,\s]+\d|(?<![a-z\d])[jty]?\d{4}|` +
    String.raw`(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/.,\s]*\d|\\[\dxu]`,
  "i",
);
