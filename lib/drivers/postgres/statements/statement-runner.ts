import { serialize } from "pg-protocol";
import { DbPoolError } from "../../../errors";
import type { SqlFacts } from "../../../sql/facts";
import type { QueryParameters, StatementMode } from "../../driver";
import type { Wire } from "../../wire";
import { notePreparedFailure } from "../errors";
import type { Exchange } from "./exchange";
import type { Client, Row } from "../internals";
import { toValues } from "../internals";
import type { NamedStatements } from "./named-statements";
import { copyFields } from "./named-statements";
import type { ResultSet, RowFormat } from "./reply";
import { Reply } from "./reply";
import type { StatementOptions } from "./results";

const DESCRIBE = serialize.describe({ type: "P" });
const EXECUTE = serialize.execute();

/**
 * A row format that leaves every value as text. The driver uses it for its own statements, so that a user's type
 * parsers cannot alter those results.
 */
const AS_TEXT: RowFormat = { types: { getTypeParser: () => String }, isArrayMode: false };

/**
 * Sets `rowIndex` on the error of a batch. `Reflect.set` is used because a user's `toPostgres` may throw a value that
 * cannot accept properties, such as a string or a frozen object.
 */
function withRowIndex(error: unknown, rowIndex: number): unknown {
  Reflect.set(Object(error) as object, "rowIndex", rowIndex);
  return error;
}

/** Runs statements: builds their protocol messages, sends the messages through `Exchange`, and returns the results. */
export class StatementRunner {
  readonly #client: Client;
  readonly #wire: Wire;
  readonly #exchange: Exchange;
  readonly #statements: NamedStatements;

  constructor(client: Client, wire: Wire, exchange: Exchange, statements: NamedStatements) {
    this.#client = client;
    this.#wire = wire;
    this.#exchange = exchange;
    this.#statements = statements;
  }

  /**
   * Runs a borrower's statement. As in pg, a statement without parameters is normally sent with the simple query
   * protocol, which allows several commands in one text.
   */
  run<R>(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    facts: SqlFacts,
    options: StatementOptions,
    convert: (sets: ResultSet[], options: StatementOptions) => R,
  ): Promise<R> {
    return this.#wire.call((resolve, reject) => {
      const { binary, queryMode } = options;
      const values = sql === "" ? undefined : toValues(params);
      const types = Array.isArray(options.types) ? options.types : undefined;
      const named = mode === "cached" && !types && !binary ? this.#statements.take(sql) : undefined;
      const wasPrepared = named?.isReady === true;
      const isExtended = !!values?.length || !!named || queryMode === "extended" || this.#exchange.isChaining;
      const format = { types: options.types ?? this.#client, isArrayMode: options.rowMode === "array" };
      const reply = new Reply(isExtended ? 1 : 0, format);

      const messages: Buffer[] = [];
      if (isExtended) {
        if (!wasPrepared) messages.push(serialize.parse({ text: sql, name: named?.name, types }));
        messages.push(serialize.bind({ statement: named?.name, values, binary }));
        if (named?.fields) reply.setFields(copyFields(named.fields));
        else messages.push(DESCRIBE);
        messages.push(EXECUTE);
      } else {
        messages.push(serialize.query(sql));
      }

      const succeed = (): void => {
        const { command, fields } = reply.sets[0] as ResultSet;
        // Cache the column descriptions only for queries and data changes. The columns of other commands, such as
        // FETCH, can change between runs without the server reporting an error.
        if (named) this.#statements.onSuccess(named, facts.isData ? fields : undefined);
        // In a failed transaction, the server answers a COMMIT with the tag ROLLBACK instead of an error.
        if (facts.startsWithCommit && command === "ROLLBACK")
          reject(new DbPoolError("TRANSACTION_ROLLED_BACK", "the server rolled the transaction back"));
        else resolve(convert(reply.sets, options));
      };
      const fail = (error: unknown): void => {
        if (named) this.#statements.onFailure(sql, named, error);
        if (wasPrepared) notePreparedFailure(error, reply.isBound);
        reject(error);
      };
      this.#exchange.send({ sql, values, messages, reply, succeed, fail }, true);
    });
  }

  /** Runs one of the driver's own statements, and resolves with the rows of its last command. */
  runOwn(sql: string): Promise<Row[]> {
    return this.#wire.call((resolve, fail) => {
      const reply = new Reply(0, AS_TEXT);
      const messages = [serialize.query(sql)];
      const succeed = (): void => resolve(reply.takeRows());
      this.#exchange.send({ sql, values: undefined, messages, reply, succeed, fail }, false);
    });
  }

  /**
   * Runs a statement once for each row of values. Only one Sync message is sent, at the end, so that after a failure
   * the server skips the remaining rows.
   */
  runBatch(sql: string, rows: readonly QueryParameters[]): Promise<number> {
    if (rows.length === 0) return Promise.resolve(0);
    return this.#wire.call((resolve, reject) => {
      const messages = [serialize.parse({ text: sql })];
      rows.forEach((row, index) => {
        try {
          messages.push(serialize.bind({ values: toValues(row) }), EXECUTE);
        } catch (error) {
          throw withRowIndex(error, index);
        }
      });
      const reply = new Reply(rows.length, undefined);
      const succeed = (): void => resolve(reply.sets.reduce((sum, { rowCount }) => sum + (rowCount ?? 0), 0));
      const fail = (error: unknown): void => {
        // Set `rowIndex` only if a particular row caused the error. No row is to blame for a syntax error in the SQL,
        // an error after the last row, or a lost connection.
        const isRowKnown = reply.isParsed && !reply.isComplete && !this.#wire.end;
        reject(isRowKnown ? withRowIndex(error, reply.completed) : error);
      };
      this.#exchange.send({ sql, values: undefined, messages, reply, succeed, fail }, true);
    });
  }
}
