import type { QueryParameters } from "../../driver";
import { isBadValue, isFaultOfRow, isRefusedText, isStatementCap } from "../errors";
import type { Header, Outcome } from "../internals";
import type { OwnQuery } from "../login/login-facts";
import { readInsert } from "./insert";
import type { Plan } from "./plan";
import { planFor } from "./plan";

/** The most placeholders that the MySQL protocol allows in one prepared statement. */
const MAX_PLACEHOLDERS = 65_535;
/**
 * The minimum number of rows for a multi-row INSERT. Checking whether rows can be combined costs two round trips, so a
 * smaller batch is faster row by row.
 */
const MIN_ROWS = 5;
/**
 * The bytes reserved in a packet for each parameter. This covers the parameter's type and length fields. For a number
 * or a date, it covers the value too.
 */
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

/**
 * Returns an upper bound on a parameter's size in bytes, excluding the fixed overhead `VALUE_BYTES`. Returns Infinity
 * if mysql2 may reject the value. An infinite size makes the caller send that row in an INSERT of its own.
 */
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
  // Send a row with the wrong number of values alone. In a multi-row INSERT it would shift the values of later rows.
  if (!Array.isArray(row) || row.length !== insert.placeholders) return Infinity;
  // NULL or 0 in an AUTO_INCREMENT column makes the server generate an id. Send such a row alone. A multi-row INSERT
  // that mixes explicit and generated ids would generate different ids than single-row INSERTs do.
  if (idIndex !== undefined && !(Number(String(row[idIndex])) >= 1)) return Infinity;
  let size = 4 * (insert.tuple.length + 1);
  for (const value of row) size += VALUE_BYTES + sizeOf(value);
  return size;
}

/**
 * Returns how many rows, starting at `start`, fit in one multi-row INSERT, given the limits on placeholders and bytes.
 */
function countJoinable(rows: Rows, start: number, plan: Plan): number {
  const most = Math.min(rows.length - start, Math.floor(MAX_PLACEHOLDERS / plan.insert.placeholders));
  let count = 0;
  let bytes = 0;
  while (count < most && (bytes += rowSize(rows[start + count] ?? [], plan)) <= plan.maxBytes) count++;
  return count;
}

/**
 * Runs one `executeBatch` call with `rewriteBatchedStatements=true`. The rows arrive in chunks. Rows are combined into
 * a multi-row INSERT if the stored data is sure to be the same. All other rows are sent one by one. Both forms bind the
 * values as parameters, so the server receives identical values. `close` closes the batch's prepared statements.
 */
export class Batch {
  readonly sql: string;
  readonly #connection: BatchConnection;
  readonly #wasPrepared: boolean;
  #planning: Promise<Plan | undefined> | undefined;
  /** The multi-row INSERT that is currently prepared, and its number of rows. Only one is kept prepared at a time. */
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
      // The table does not exist, or this user may not inspect it. Send the rows one by one, so that any error comes
      // from the user's own INSERT.
      if (isRefusedText(error)) return undefined;
      throw error;
    }
  }

  #run(sql: string, values: QueryParameters): ReturnType<BatchConnection["run"]> {
    if (this.#isCancelled) return Promise.reject(new Error("the batch was cancelled"));
    return this.#connection.run(sql, values);
  }

  /** Sends the rows one by one. `offset` is the index of the first row in its chunk, used for an error's `rowIndex`. */
  async #sendEach(rows: Rows, offset: number): Promise<number> {
    // Close the multi-row INSERT before preparing the single-row INSERT. The server limits the number of prepared
    // statements, and the batch must not fail merely because it holds two at once.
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
   * Sends the rows as one multi-row INSERT, and resolves with the row count. Resolves with undefined if the statement
   * was rejected and stored nothing. The caller must then send the rows one by one, to find the bad row and report its
   * error.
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
   * Whether the transaction has written to a non-transactional table, such as a MyISAM table that a trigger updates. A
   * failed INSERT does not undo such writes, so retrying its rows would duplicate them. After such a write, every
   * rollback produces a warning. This method looks for the warning with a harmless rollback to a new savepoint.
   */
  async #hasLastingWrites(): Promise<boolean> {
    const { query } = this.#connection;
    await query("SAVEPOINT dbpool_probe");
    await query("ROLLBACK TO SAVEPOINT dbpool_probe");
    return (await query("SHOW WARNINGS")).some(({ Code }) => Number(Code) === INCOMPLETE_ROLLBACK);
  }

  /**
   * Throws if the last INSERT produced a warning about a bad value. A single-row INSERT fails on a bad value. A
   * multi-row INSERT only warns if a trigger has already written to a MyISAM table. Throwing makes both forms fail.
   */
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

  /**
   * Stops the batch from sending more statements. A KILL is not enough, because it has no effect if it arrives between
   * two statements.
   */
  cancel(): void {
    this.#isCancelled = true;
  }

  /** Closes the statements that the batch has prepared. */
  close(): void {
    this.#forgetJoined();
    if (!this.#wasPrepared) this.#connection.forget(this.sql);
  }
}
