import type { Driver } from "../drivers/driver";
import type { Engine } from "../pool/engine";
import type { PoolSettings } from "../settings";
import type { SessionState } from "../sql/facts";
import { factsOf } from "../sql/facts";
import type { Handle } from "./handle";
import { Pipeline } from "./pipeline/pipeline";
import type { Session } from "./session";
import type { Statement } from "./statements/statement";
import { borrow } from "./tracing";

/** The kinds of session state that a caller may expect to find again in the next call, as a warning names them. */
const STATE_NAMES: Partial<Record<SessionState, string>> = {
  lock: "a lock",
  "temporary table": "a temporary table",
  listen: "a LISTEN",
  variable: "a variable",
  setting: "a setting",
  "prepared statement": "a prepared statement or cursor",
  cursor: "a prepared statement or cursor",
};

/** A `pool.query` is a whole borrow. Says so where its return would undo what the statement began. */
export function checkLeftovers(handle: Handle | Session, statement: Statement | string): void {
  const session = "session" in handle ? handle.session : handle;
  if (session.driverConnection.transactionState !== "idle") {
    const message =
      "pool.query left a transaction open, which is rolled back, as each call may get another connection; " +
      "use transaction(), or borrow a connection";
    throw session.error("CONFIG_INVALID", message);
  }
  warnOfLostState(session, statement);
}

/** For a borrow's only statement: what that leaves in the session was meant for later ones. */
export function warnOfLostState(handle: Handle | Session, statement: Statement | string): void {
  const { driver, driverConnection, pool } = "session" in handle ? handle.session : handle;
  const sql = typeof statement === "string" ? statement : statement.sql;
  // Behind a pooler a borrow would not keep it either, which has a warning of its own.
  if (!driverConnection.sessionChanged || pool.settings.pooler !== "none") return;
  const state = factsOf(sql, driver.name).leaves.find((each) => each in STATE_NAMES);
  if (!state) return;
  const advice = state === "listen" ? "pool.listen" : "withConnection or a transaction";
  pool.warnOnce(
    `${String(STATE_NAMES[state])} made by pool.query, or by any lone statement, does not last beyond that call; use ${advice}`,
  );
}

/** Runs `pool.query`: in a batch if it may, or else on a connection of its own. */
export class PoolQueries {
  readonly #engine: Engine<Session, Handle>;
  readonly #pipeline: Pipeline;

  constructor(engine: Engine<Session, Handle>, driver: Driver) {
    this.#engine = engine;
    this.#pipeline = new Pipeline(engine, driver);
  }

  run(statement: Statement, { pipeline, queryTimeout }: PoolSettings): Promise<unknown> {
    statement.commitsAlone = true;
    // A cancel stops whatever the session is running, so a statement with limits of its own runs alone.
    const hasOwnLimits = !!statement.signal || (statement.timeout ?? queryTimeout) !== queryTimeout;
    const batched = pipeline && !hasOwnLimits ? this.#pipeline.submit(statement) : undefined;
    if (pipeline && !batched) this.onBorrow();
    return batched ?? this.#runAlone(statement);
  }

  /** Call it before any other borrow from the pool. */
  onBorrow(): void {
    this.#pipeline.keepOrder();
  }

  async #runAlone(statement: Statement): Promise<unknown> {
    const handle = await borrow(this.#engine, undefined, statement.signal);
    const session = handle.use();
    try {
      const result = await session.run(statement);
      checkLeftovers(session, statement.sql);
      return result;
    } finally {
      const closing = handle.giveBackAfterCall();
      if (closing) await closing;
    }
  }
}
