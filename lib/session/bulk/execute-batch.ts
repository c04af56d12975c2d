import type { QueryParameters, QueryResult } from "../../drivers/driver";
import { raceDeadline } from "../../deadline";
import { ignore } from "../../errors";
import type { BatchRows } from "../connection";
import type { Occupant, Session } from "../session";
import type { Call } from "../statements/call";
import { snapshot } from "../statements/snapshot";
import { copyParameters, Statement } from "../statements/statement";
import type { BorrowTransactions } from "../transactions/transactions";

/** Rows are read and sent in chunks of at most this size, so that a batch of any length takes bounded memory. */
const CHUNK_ROWS = 1000;
const CHUNK_BYTES = 4 * 1024 * 1024;

/** An error from `executeBatch`. `rowIndex` is the position of the row that failed, if that is known. */
interface RowError {
  rowIndex?: number | undefined;
}

function roughSize(row: QueryParameters): number {
  let size = 0;
  for (const value of Array.isArray(row) ? (row as unknown[]) : Object.values(row)) {
    if (typeof value === "string") size += value.length;
    else if (ArrayBuffer.isView(value)) size += value.byteLength;
  }
  return size;
}

async function* inChunks(pool: string, rows: BatchRows): AsyncGenerator<QueryParameters[], void> {
  let chunk: QueryParameters[] = [];
  let bytes = 0;
  // Deep-copy the rows unless they come from an array, because a generator may mutate a value, such as a `Date`,
  // and yield it again.
  const mayReuse = !Array.isArray(rows);
  for await (const given of rows) {
    const row = copyParameters(pool, mayReuse ? snapshot(given) : given) ?? [];
    chunk.push(row);
    bytes += roughSize(row);
    if (chunk.length < CHUNK_ROWS && bytes < CHUNK_BYTES) continue;
    yield chunk;
    chunk = [];
    bytes = 0;
  }
  if (chunk.length > 0) yield chunk;
}

function atRow(error: unknown, rowIndex: number): unknown {
  if (typeof error === "object" && error !== null) Reflect.set(error, "rowIndex", rowIndex);
  return error;
}

/** Sends one chunk of a batch, and resolves with the affected row count. `offset` is the index of its first row. */
async function sendChunk(
  session: Session,
  sql: string,
  chunk: QueryParameters[],
  offset: number,
  call: Call,
): Promise<number> {
  const send = (statement: Statement, rowOf: (error: unknown) => number | undefined): Promise<unknown> => {
    call.assertWanted();
    session.assertAlive();
    return session.executor.execute(statement).catch((error: unknown) => {
      const row = session.death ? undefined : rowOf(error);
      throw row === undefined ? error : atRow(error, offset + row);
    });
  };
  if (session.driverConnection.executeBatch) {
    const statement = Object.assign(new Statement(sql), { paramRows: chunk });
    return (await send(statement, (error) => (error as RowError | undefined)?.rowIndex)) as number;
  }
  let rowCount = 0;
  for (const [index, row] of chunk.entries()) {
    const result = await send(Object.assign(new Statement(sql, row), { isPrepared: true }), () => index);
    rowCount += (result as QueryResult).rowCount;
  }
  return rowCount;
}

/**
 * Runs a statement once for each row of parameters, all or nothing. The whole batch is a single entry in the
 * session's queue, so no other statement can run between two rows.
 */
export async function executeBatch(
  session: Session,
  transactions: BorrowTransactions,
  statement: Statement,
  rows: BatchRows,
): Promise<{ rowCount: number }> {
  const source = Object(rows) as object;
  const isAsync = Symbol.asyncIterator in source;
  if (typeof rows === "string" || !(isAsync || Symbol.iterator in source)) {
    throw session.error("CONFIG_INVALID", "executeBatch takes an array or iterable of parameter lists");
  }
  statement.signal?.throwIfAborted();
  const abandoned = new AbortController();
  const batch: Occupant = {
    description: "executeBatch is reading its rows",
    borrow: transactions,
    abandon: () => abandoned.abort(session.transactions.server.rolledBackError()),
  };
  if (isAsync) session.occupy(batch);
  const chunks = inChunks(session.pool.name, rows);
  // Start reading the rows before the transaction begins. Otherwise an event-based source could emit rows, or an
  // error, while nothing is listening.
  const first = chunks.next();
  first.catch(ignore);

  let hasStarted = false;
  const sendAll = async (call: Call): Promise<{ rowCount: number }> => {
    hasStarted = true;
    let rowCount = 0;
    for (let next = first, offset = 0; ; next = chunks.next()) {
      // Stop waiting for rows when the caller times out or aborts, so that a stalled source cannot hold the
      // connection.
      const { done, value } = await call.unlessGivenUp(raceDeadline({ signal: abandoned.signal }, next));
      if (done) return { rowCount };
      rowCount += await sendChunk(session, statement.sql, value, offset, call);
      offset += value.length;
    }
  };
  const run = (call: Call): Promise<{ rowCount: number }> =>
    transactions
      .runAllOrNothing(statement, call, () => sendAll(call))
      .catch((error: unknown) => {
        if (hasStarted && session.driverConnection.rollbackWasPartial) notePartialRollback(error);
        throw error;
      });
  try {
    return await session.queue.run(run, statement.signal);
  } finally {
    chunks.return().catch(ignore);
    session.vacate(batch);
  }
}

function notePartialRollback(error: unknown): void {
  const { message } = Object(error) as { message?: unknown };
  const note = "the server warns that some rows could not be rolled back, as in a table without transactions";
  if (typeof message === "string") Reflect.set(error as object, "message", `${message} (${note})`);
}
