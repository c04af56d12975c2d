import type { QueryParameters } from "../../driver";
import { isBadValue, isFaultOfRow, isRefusedText, isStatementCap } from "../errors";
import type { Header, Outcome } from "../internals";
import type { OwnQuery } from "../login/login-facts";
import { readInsert } from "./insert";
import type { Plan } from "./plan";
import { planFor } from "./plan";

/** The protocol's limit for one prepared statement. */
const MAX_PLACEHOLDERS = 65_535;
/** Fewer rows are quicker one by one, since making a plan takes two round trips. */
const MIN_ROWS = 5;
/** Bytes that a value's type and length take in a packet, and that a number or date takes, at most. */
const VALUE_BYTES = 24;

/** The warning ER_WARNING_NOT_COMPLETE_ROLLBACK. */
const INCOMPLETE_ROLLBACK = 1196;

type Rows = readonly QueryParameters[];

/** What a batch needs of its connection. */
export interface BatchConnection {
  /** Runs a prepared statement, which stays prepared, and resolves with mysql2's outcome. */
  run(sql: string, values: QueryParameters): Promise<{ outcome: Outcome; rowCount: number }>;
  isPrepared(sql: string): boolean;
  forget(sql: string): void;
  isInTransaction(): boolean;
  query: OwnQuery;
}

/** The most bytes that a value may take in a packet. Infinity for a value that mysql2 may refuse. */
function sizeOf(value: unknown): number {
  if (typeof value === "number" || value === null || value instanceof Date) return 0;
  if (typeof value === "string" || typeof value === "bigint") return 4 * String(value).length;
  try {
    return (value as Partial<ArrayBuffer>).byteLength ?? 4 * JSON.stringify(value).length;
  } catch {
    return Infinity;
  }
}

/** The most bytes that a row may add to a statement. Infinity for a row that must be sent alone. */
function rowSize(row: QueryParameters, { insert, idIndex }: Plan): number {
  // A row with too few values would take the next row's.
  if (!Array.isArray(row) || row.length !== insert.placeholders) return Infinity;
  // Among given ids, the server generates other ids for NULL or 0 than it would for a single row.
  if (idIndex !== undefined && !(Number(String(row[idIndex])) >= 1)) return Infinity;
  let size = 4 * (insert.tuple.length + 1);
  for (const value of row) size += VALUE_BYTES + sizeOf(value);
  return size;
}

/** How many rows from `start` on can share a statement. */
function countJoinable(rows: Rows, start: number, plan: Plan): number {
  const most = Math.min(rows.length - start, Math.floor(MAX_PLACEHOLDERS / plan.insert.placeholders));
  let count = 0;
  let bytes = 0;
  while (count < most && (bytes += rowSize(rows[start + count] ?? [], plan)) <= plan.maxBytes) count++;
  return count;
}

/**
 * One `executeBatch` with `rewriteBatchedStatements=true`, through all of its chunks. It sends many rows in a statement
 * where that stores the same as one statement for each row, and sends all other rows one by one. The values are bound
 * in both cases, so they reach the server in the same form. The batch owns the statements that it prepares.
 */
export class Batch {
  readonly sql: string;
  readonly #connection: BatchConnection;
  readonly #wasPrepared: boolean;
  #planning: Promise<Plan | undefined> | undefined;
  /** The one statement of many rows that is prepared now. */
  #joined: { sql: string; count: number } | undefined;
  #isAtStatementCap = false;
  #isCancelled = false;

  constructor(connection: BatchConnection, sql: string) {
    this.sql = sql;
    this.#connection = connection;
    this.#wasPrepared = connection.isPrepared(sql);
  }

  /** Sends a chunk of rows, and resolves with the number of rows affected. */
  async send(rows: Rows): Promise<number> {
    if (rows.length >= MIN_ROWS) this.#planning ??= this.#plan();
    const plan = await this.#planning;
    let rowCount = 0;
    for (let start = 0; start < rows.length;) {
      const count = plan && !this.#isAtStatementCap ? Math.max(countJoinable(rows, start, plan), 1) : 1;
      const part = rows.slice(start, start + count);
      const joined = plan && count > 1 ? await this.#sendJoined(part, plan) : undefined;
      rowCount += joined ?? (await this.#sendEach(part, start));
      start += count;
    }
    return rowCount;
  }

  async #plan(): Promise<Plan | undefined> {
    const insert = readInsert(this.sql);
    try {
      return insert && (await planFor(insert, this.#connection.query));
    } catch (error) {
      // The table is missing or closed to this user. The first row gets its own error, if it has one.
      if (isRefusedText(error)) return undefined;
      throw error;
    }
  }

  #run(sql: string, values: QueryParameters): ReturnType<BatchConnection["run"]> {
    if (this.#isCancelled) return Promise.reject(new Error("the batch was cancelled"));
    return this.#connection.run(sql, values);
  }

  /** `offset` is the place of the first of these rows in its chunk. */
  async #sendEach(rows: Rows, offset: number): Promise<number> {
    // Make room first, so that a server near its cap on prepared statements refuses nothing that it would have taken.
    if (!this.#connection.isPrepared(this.sql)) this.#forgetJoined();
    let rowCount = 0;
    for (const [index, row] of rows.entries()) {
      try {
        rowCount += (await this.#run(this.sql, row)).rowCount;
      } catch (error) {
        throw error instanceof Object ? Object.assign(error, { rowIndex: offset + index }) : error;
      }
    }
    return rowCount;
  }

  /**
   * Resolves with undefined if the statement was refused, so that none of it is stored. The rows must then be sent
   * one by one, which finds the row at fault and gives that row's own error.
   */
  async #sendJoined(rows: Rows, { insert }: Plan): Promise<number | undefined> {
    if (this.#joined?.count !== rows.length) {
      this.#forgetJoined();
      const sql = insert.head + `${insert.tuple},`.repeat(rows.length - 1) + insert.tuple + insert.tail;
      this.#joined = { sql, count: rows.length };
    }
    const values: unknown[] = [];
    for (const row of rows) for (const value of row as unknown[]) values.push(value);
    let result;
    try {
      result = await this.#run(this.#joined.sql, values);
    } catch (error) {
      this.#isAtStatementCap = isStatementCap(error);
      // mysql2 refuses a value of a wrong type with a TypeError, before it sends anything.
      const isRefused =
        this.#isAtStatementCap || isFaultOfRow(error) || isRefusedText(error) || error instanceof TypeError;
      if (!isRefused || !this.#connection.isInTransaction()) throw error;
      if (isFaultOfRow(error) && (await this.#hasLastingWrites())) throw error;
      return undefined;
    }
    if ((result.outcome as Header).warningStatus > 0 && !insert.ignoresErrors) await this.#checkWarnings();
    return result.rowCount;
  }

  /**
   * Whether the transaction has written to a table that no rollback undoes, as a trigger may. The failed statement
   * must then not be sent again. The server tells by a warning at any rollback, even one that undoes nothing.
   */
  async #hasLastingWrites(): Promise<boolean> {
    const { query } = this.#connection;
    await query("SAVEPOINT dbpool_probe");
    await query("ROLLBACK TO SAVEPOINT dbpool_probe");
    return (await query("SHOW WARNINGS")).some(({ Code }) => Number(Code) === INCOMPLETE_ROLLBACK);
  }

  /** Once a trigger has written to a MyISAM table, the server only warns of a bad value that a single row fails on. */
  async #checkWarnings(): Promise<void> {
    for (const { Level, Code, Message } of await this.#connection.query("SHOW WARNINGS")) {
      const error = Object.assign(new Error(String(Message)), { errno: Number(Code) });
      if (Level === "Warning" && isBadValue(error)) throw error;
    }
  }

  #forgetJoined(): void {
    if (this.#joined) this.#connection.forget(this.#joined.sql);
    this.#joined = undefined;
  }

  /** Sends no further statement. A KILL alone might arrive between two statements, and stop neither. */
  cancel(): void {
    this.#isCancelled = true;
  }

  /** Closes the statements that the batch has prepared. */
  close(): void {
    this.#forgetJoined();
    if (!this.#wasPrepared) this.#connection.forget(this.sql);
  }
}
