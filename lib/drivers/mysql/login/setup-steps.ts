import { splitStatements } from "../../../sql/mysql-setup";
import type { Baseline } from "../../driver";

/** One statement of a session's set-up. */
export interface Step {
  sql: string;
  /** The same setting as a part of a longer SET. The user's own statements have none, and always run alone. */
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

/** The prefix of the variables for a transaction's isolation and access mode. Newer servers have only `transaction`. */
function transactionPrefix(version = ""): string {
  const major = parseInt(version, 10);
  return major >= (/mariadb/i.test(version) ? 12 : 8) ? "transaction" : "tx";
}

/** The steps for a baseline and for the target's options, in the order in which they take effect. */
export function baselineSteps(
  { isolation, readOnly, initSql = "" }: Baseline,
  { sessionSql, strictMode }: Record<string, unknown>,
  version: string | undefined,
): Step[] {
  const prefix = transactionPrefix(version);
  const steps: Step[] = [];
  if (typeof sessionSql === "string") steps.push({ sql: sessionSql });
  if (strictMode) steps.push(STRICT_MODE);
  steps.push(...splitStatements(initSql).map((sql) => ({ sql })));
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

/** The assignments of the first steps, up to one that must run alone. They can be sent as one SET. */
export function leadingAssignments(steps: Step[]): string[] {
  const assignments: string[] = [];
  for (const { assignment } of steps) {
    if (assignment === undefined) break;
    assignments.push(assignment);
  }
  return assignments;
}
