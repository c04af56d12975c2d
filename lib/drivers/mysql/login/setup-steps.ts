import type { Baseline } from "../../driver";
import { splitStatements } from "../sql";

/** One statement of a session's set-up. */
export interface Step {
  sql: string;
  /** Does the same as part of a longer SET. */
  assignment?: string;
}

export const AUTOCOMMIT_ON: Step = { sql: "SET autocommit = 1", assignment: "autocommit = 1" };
export const TRACKING_ON: Step = {
  sql: "SET session_track_state_change = 1",
  assignment: "session_track_state_change = 1",
};
const STRICT_MODE: Step = {
  sql: "SET sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_TRANS_TABLES')",
};

// A SET works out all of its values before it assigns one, so only constants mean the same in a longer one.
// Text in a user variable is not constant: it takes the connection's collation.
const WORD = String.raw`(?:[\w.+-]+|'[\w ,.:/+-]*')`;
const CONSTANT = String.raw`(?:(?:session\s+|@@session\.)?\w+\s*=\s*${WORD}|@\w+\s*=\s*-?\d+|names\s+${WORD}(?:\s+collate\s+${WORD})?)`;
const SET_CONSTANTS = new RegExp(String.raw`^\s*set\s+(${CONSTANT}(?:\s*,\s*${CONSTANT})*)\s*$`, "i");

function toStep(sql: string): Step {
  return { sql, assignment: SET_CONSTANTS.exec(sql)?.[1] };
}

/** How the variables for a transaction's isolation and access mode begin. MySQL 8 has only the long form. */
function transactionPrefix(version = ""): string {
  const major = parseInt(version, 10);
  return major >= (/mariadb/i.test(version) ? 12 : 8) ? "transaction" : "tx";
}

/** What follows the driver's own settings and the schema. `options` are the target's. */
export function baselineSteps(
  { isolation, readOnly, initSql = "" }: Baseline,
  { sessionSql, strictMode }: Record<string, unknown>,
  version: string | undefined,
): Step[] {
  const prefix = transactionPrefix(version);
  const steps: Step[] = [];
  if (typeof sessionSql === "string") steps.push(toStep(sessionSql));
  if (strictMode) steps.push(STRICT_MODE);
  steps.push(...splitStatements(initSql).map(toStep));
  if (isolation) {
    steps.push({
      sql: `SET SESSION TRANSACTION ISOLATION LEVEL ${isolation}`,
      assignment: `${prefix}_isolation = '${isolation.toUpperCase().replace(" ", "-")}'`,
    });
  }
  if (readOnly)
    steps.push({ sql: "SET SESSION TRANSACTION READ ONLY", assignment: `${prefix}_read_only = 1` });
  return steps;
}

/** The assignments of the steps at the start that can go in one SET. */
export function leadingAssignments(steps: Step[]): string[] {
  const assignments: string[] = [];
  for (const { assignment } of steps) {
    if (assignment === undefined) break;
    assignments.push(assignment);
  }
  return assignments;
}
