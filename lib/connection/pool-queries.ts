import type { QueryParameters, QueryResult } from "../drivers/driver";
import type { Engine } from "../pool/engine";
import type { QueryOptions } from "./connection";
import type { Handle } from "./handle";
import { Pipeline } from "./pipeline";
import type { Session } from "./session";
import type { Setup } from "./setup";
import { takeParameters } from "./statement-input";

/** Runs `pool.query`: on a connection of its own, or in a batch. */
export class PoolQueries {
  readonly #engine: Engine<Session, Handle>;
  readonly #pipeline: Pipeline;

  constructor(engine: Engine<Session, Handle>) {
    this.#engine = engine;
    this.#pipeline = new Pipeline(engine);
  }

  run(
    { settings, driver }: Setup,
    sql: string,
    params: unknown,
    options?: QueryOptions,
  ): Promise<QueryResult> {
    try {
      const values = takeParameters(this.#engine.name, sql, params);
      // A cancel stops whatever the session is running, so a statement that may need one runs alone.
      const mayShare =
        settings.pipeline && (options?.timeout ?? settings.queryTimeout) === 0 && !options?.signal;
      return mayShare && driver.canShare?.(sql)
        ? this.#pipeline.submit(sql, values)
        : this.#runAlone(sql, values, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async #runAlone(
    sql: string,
    params: QueryParameters | undefined,
    options?: QueryOptions,
  ): Promise<QueryResult> {
    const handle = await this.#engine.acquire(undefined, options?.signal);
    const session = handle.use();
    try {
      const send = (): Promise<QueryResult> => session.execute(sql, params, false);
      return await session.transactions.run(sql, send, options, undefined, true);
    } finally {
      // After a timeout the caller does not wait for the cancel.
      const { isBusy } = session.turns;
      const closing = handle.giveBack();
      if (closing && !isBusy) await closing;
    }
  }
}
