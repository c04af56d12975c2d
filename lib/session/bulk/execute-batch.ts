import type { QueryParameters, QueryResult } from "../../drivers/driver";
import { ignore } from "../../errors";
import type { Call } from "../statements/call";
import type { BatchRows } from "../connection";
import type { Session } from "../session";
import { snapshot } from "../statements/snapshot";
import { copyParameters, Statement } from "../statements/statement";

/** A chunk is one round trip, and all that is held of the rows. */
const CHUNK_ROWS = 1000;
const CHUNK_BYTES = 4 * 1024 * 1024;

function roughSize(row: QueryParameters): number {
  let size = 0;
  for (const value of Object.values(row)) {
    if (typeof value === "string") size += value.length;
    else if (ArrayBuffer.isView(value)) size += value.byteLength;
  }
  return size;
}

async function* inChunks(pool: string, rows: BatchRows): AsyncGenerator<QueryParameters[], void> {
  let chunk: QueryParameters[] = [];
  let bytes = 0;
  // A generator may change a value, such as a date, and give it again.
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

async function sendChunk(
  session: Session,
  sql: string,
  chunk: QueryParameters[],
  call: Call,
): Promise<number> {
  const send = (statement: Statement): Promise<unknown> => {
    call.assertWanted();
    session.assertAlive();
    return session.executor.execute(statement);
  };
  if (session.driverConnection.executeBatch)
    return (await send(Object.assign(new Statement(sql), { paramRows: chunk }))) as number;
  let rowCount = 0;
  for (const row of chunk) {
    const result = await send(Object.assign(new Statement(sql, row), { isPrepared: true }));
    rowCount += (result as QueryResult).rowCount;
  }
  return rowCount;
}

/** Runs a statement for each row, all or nothing, in one turn of the queue: no other call gets in between. */
export async function executeBatch(
  session: Session,
  statement: Statement,
  rows: BatchRows,
): Promise<{ rowCount: number }> {
  const source = Object(rows) as object;
  const isAsync = Symbol.asyncIterator in source;
  if (typeof rows === "string" || !(isAsync || Symbol.iterator in source)) {
    throw session.error("CONFIG_INVALID", "executeBatch takes an array or iterable of parameter lists");
  }
  statement.signal?.throwIfAborted();
  const batch = { description: "executeBatch is reading its rows" };
  if (isAsync) session.occupy(batch);
  const chunks = inChunks(session.pool.name, rows);
  // Read from the call on: a source that emits would lose its rows, or its error, while the transaction begins.
  const first = chunks.next();
  first.catch(ignore);

  const sendAll = async (call: Call): Promise<{ rowCount: number }> => {
    let rowCount = 0;
    for (let next = first; ; next = chunks.next()) {
      // A source that has stalled must not hold the connection once the caller has given up.
      const { done, value } = await call.unlessGivenUp(next);
      if (done) return { rowCount };
      rowCount += await sendChunk(session, statement.sql, value, call);
    }
  };
  const run = (call: Call): Promise<{ rowCount: number }> =>
    session.transactions.atomically(statement, call, () => sendAll(call));
  try {
    return await session.queue.run(run, statement.signal);
  } finally {
    chunks.return().catch(ignore);
    session.vacate(batch);
  }
}
