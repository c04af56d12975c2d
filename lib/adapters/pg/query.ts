import { Query } from "pg";
import type { ConnectionPool } from "../../connection/connection-pool";
import type { StatementOptions } from "../../drivers/postgres/connection";
import type { Types } from "../../drivers/postgres/internals";
import { copyParameters, Statement } from "../../session/statements/statement";
import type { Callback } from "../callbacks";
import { answer, splitArguments } from "../callbacks";
import { refusal } from "../checks";
import type { Submittable } from "./submission";
import { Submission } from "./submission";

interface Config extends StatementOptions {
  text?: string;
  values?: unknown;
  name?: unknown;
  query_timeout?: number;
  callback?: Callback;
}

/** pg's options for parsing column values. An adapter has its own set, and a borrower can override it. */
export interface PgValueOptions {
  types?: Types | undefined;
}

/** Where a `query` call runs: on the client's connection for `client.query`, or on any connection for `pool.query`. */
export interface QueryTarget {
  /** Runs a statement. It first calls `applyOptions` with the client's or adapter's options for parsing values. */
  run(statement: Statement, applyOptions: (valueOptions: PgValueOptions) => void): Promise<unknown>;
  submit(submission: Submission): Promise<unknown>;
}

const MAX_NAMES = 1024;

/** Turns each form of pg's `query` call into a Statement or a Submission. It owns one adapter's statement names. */
export class QueryTranslator {
  readonly #pool: ConnectionPool;
  /**
   * Maps each statement name to its SQL. pg lets a caller pass `{ name, text }` once, and only `{ name }` afterwards.
   * The names are never sent to the server.
   */
  readonly #texts = new Map<unknown, string>();

  constructor(pool: ConnectionPool) {
    this.#pool = pool;
  }

  query(target: QueryTarget, given: unknown, second: unknown, third: unknown): unknown {
    if (given === null || given === undefined) throw new TypeError("the query is null or undefined");
    if (typeof given === "function") {
      return answer(
        Promise.reject(refusal(this.#pool, "query takes the SQL first, not a function")),
        given as Callback,
      );
    }
    const [values, callback] = splitArguments(second, third);
    if (typeof (given as Partial<Submittable>).submit === "function") {
      if (given instanceof Query) this.#unname(given as Config);
      const submission = new Submission(given as Submittable, callback);
      target.submit(submission).catch((error: unknown) => submission.fail(error));
      return given;
    }
    const config = typeof given === "string" ? { text: given } : (given as Config);
    return answer(this.#run(target, config, values), callback ?? config.callback);
  }

  #run(target: QueryTarget, config: Config, values: unknown): Promise<unknown> {
    try {
      // Read the fields by name: a spread would miss the inherited getters of template helpers.
      const { name, rowMode, binary, queryMode, types, query_timeout: timeout } = config;
      if (name && typeof name !== "string") throw refusal(this.#pool, "a statement's name must be a string");
      const sql = this.#textOf(config);
      if (typeof sql !== "string") throw refusal(this.#pool, "the SQL must be a string");
      const poolName = this.#pool.getName();
      const statement = new Statement(sql, copyParameters(poolName, values || config.values || undefined));
      const options: StatementOptions = { rowMode, binary, queryMode: name ? "extended" : queryMode, types };
      statement.rawOptions = options;
      statement.isPrepared = !!name;
      if (timeout) statement.limitBy(poolName, { timeout });
      return target.run(statement, (defaults) => (options.types ??= defaults.types));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Removes the name from a `pg.Query`. pg prepares a named query only once for each connection. The pool's session
   * reset drops prepared statements without telling pg, so the next query with that name would fail.
   */
  #unname(query: Config): void {
    if (!query.name) return;
    Object.assign(query, { text: this.#textOf(query), name: undefined, queryMode: "extended" });
  }

  #textOf({ text, name }: Config): string | undefined {
    if (!name) return text;
    const known = this.#texts.get(name);
    if (!text || text === known) return known ?? text;
    if (this.#texts.size >= MAX_NAMES) this.#texts.delete(this.#texts.keys().next().value);
    this.#texts.set(name, text);
    return text;
  }
}
