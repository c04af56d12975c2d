import { Query } from "pg";
import type { StatementOptions } from "../../drivers/postgres/connection";
import type { Types } from "../../drivers/postgres/internals";
import { DbPoolError } from "../../errors";
import { copyParameters, Statement } from "../../session/statements/statement";
import type { Callback } from "../callbacks";
import { answer, splitArguments } from "../callbacks";
import type { Submittable } from "./submission";
import { Submission } from "./submission";

interface Config extends StatementOptions {
  text?: string;
  values?: unknown;
  name?: unknown;
  query_timeout?: number;
  callback?: Callback;
}

/** Where a call runs: on a client's own connection, or on any of the pool's. */
export interface QueryTarget {
  /** `setTypes` gives the statement the parsers of the client or adapter, unless it has its own. */
  run(statement: Statement, setTypes: (types: Types | undefined) => void): Promise<unknown>;
  submit(submission: Submission): Promise<unknown>;
}

const MAX_NAMES = 1024;

/** Translates pg's `query`, in all its forms, for one adapter. */
export class QueryTranslator {
  readonly #pool: string;
  /** pg lets a name stand for the text that it last came with. The server never sees these names. */
  readonly #texts = new Map<unknown, string>();

  constructor(pool: string) {
    this.#pool = pool;
  }

  query(target: QueryTarget, given: unknown, second: unknown, third: unknown): unknown {
    if (given === null || given === undefined) throw new TypeError("the query is null or undefined");
    if (typeof given === "function") {
      return answer(
        Promise.reject(this.#invalid("query takes the SQL first, not a function")),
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
      // Read one by one: template helpers define them as getters. `rows` only tunes how pg fetches.
      const { name, rowMode, binary, queryMode, types, query_timeout: timeout } = config;
      if (name && typeof name !== "string") throw this.#invalid("a statement's name must be a string");
      const sql = this.#textOf(config);
      if (typeof sql !== "string") throw this.#invalid("the SQL must be a string");
      const statement = new Statement(sql, copyParameters(this.#pool, values || config.values || undefined));
      const options: StatementOptions = { rowMode, binary, queryMode: name ? "extended" : queryMode, types };
      statement.rawOptions = options;
      statement.isPrepared = !!name;
      if (timeout) statement.limitBy(this.#pool, { timeout });
      return target.run(statement, (fallback) => (options.types ??= fallback));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** pg would prepare it by that name, and not know when a reset or a pooler has taken the statement away. */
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

  #invalid(message: string): DbPoolError {
    return new DbPoolError("CONFIG_INVALID", message, { pool: this.#pool });
  }
}
