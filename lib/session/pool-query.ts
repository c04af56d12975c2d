import type { Driver } from "../drivers/driver";
import { startsWith } from "../drivers/sql-text";
import type { Engine } from "../pool/engine";
import type { PoolSettings } from "../settings";
import type { Handle } from "./handle";
import { Pipeline } from "./pipeline/pipeline";
import type { Session } from "./session";
import type { Statement } from "./statements/statement";
import { borrow } from "./tracing";

/** Session state that a caller may expect to find again in the next call. */
const STATE_KINDS: [string, RegExp][] = [
  ["a lock", /advisory_lock|get_lock|\block\s+tables?\b|\bread\s+lock\b/i],
  ["a temporary table", /\bcreate\s+(?:\w+\s+){0,2}temp(?:orary)?\s/i],
  ["a LISTEN", startsWith(String.raw`listen\b`)],
  ["a variable", /[\s(,]@\w/],
  ["a setting", /set_config/i],
  ["a setting", startsWith(String.raw`(?:set|use)\b`)],
  ["a prepared statement or cursor", startsWith(String.raw`(?:prepare|declare)\b`)],
];

/** A `pool.query` is a whole borrow. Says so where its return would undo what the statement began. */
export function checkLeftovers(session: Session, sql: string): void {
  if (session.driverConnection.transactionState !== "idle") {
    const message =
      "pool.query left a transaction open, which is rolled back, as each call may get another connection; " +
      "use transaction(), or borrow a connection";
    throw session.error("CONFIG_INVALID", message);
  }
  warnOfLostState(session, sql);
}

/** For a borrow's only statement: what that leaves in the session was meant for later ones. */
export function warnOfLostState({ driverConnection, pool }: Session, sql: string): void {
  // Behind a pooler a borrow would not keep it either, which has a warning of its own.
  if (!driverConnection.sessionChanged || pool.settings.pooler !== "none") return;
  const kind = STATE_KINDS.find(([, pattern]) => pattern.test(sql))?.[0];
  if (!kind) return;
  pool.warnOnce(
    `${kind} made by pool.query, or by any lone statement, does not last beyond that call; use withConnection or a transaction`,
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
    return batched ?? this.#runAlone(statement);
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
