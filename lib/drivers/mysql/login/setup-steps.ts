import { splitStatements } from "../../../sql/mysql-setup";
import type { Baseline } from "../../driver";

/** One statement of a session's set-up. */
export interface Step {
  sql: string;
  /**
   * The same setting in a form that can be combined with others in one SET, such as `autocommit = 1`. Undefined for a
   * step that must run alone, such as a statement from the user's `initSql`.
   */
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

/**
 * Returns the prefix of the server's isolation and read-only variables: "transaction" for newer servers, as in
 * `transaction_isolation`, and "tx" for older ones.
 */
function transactionPrefix(version = ""): string {
  const major = parseInt(version, 10);
  return major >= (/mariadb/i.test(version) ? 12 : 8) ? "transaction" : "tx";
}

/**
 * Returns the statements that set up a session, in execution order: the URL's session options, `initSql`, the isolation
 * level, and read-only mode.
 */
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

/**
 * Collects `step.assignment` from the start of the list, and stops at the first step that has no assignment. The caller
 * can send the collected assignments as one SET statement.
 */
export function leadingAssignments(steps: Step[]): string[] {
  const assignments: string[] = [];
  for (const { assignment } of steps) {
    if (assignment === undefined) break;
    assignments.push(assignment);
  }
  return assignments;
}
