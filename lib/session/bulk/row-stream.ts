import type { Session } from "../session";
import type { Statement } from "../statements/statement";

/**
 * The rows of a statement, one by one. Each batch is a turn of its own, so a slow reader is not a slow
 * statement. `assertOpen` throws once the handle is dead: the session may be someone else's by then.
 */
export async function* streamRows(
  session: Session,
  readStatement: () => Statement,
  assertOpen: () => void,
): AsyncGenerator<Record<string, unknown>, void> {
  assertOpen();
  session.assertFree();
  const statement = readStatement();
  const batches = session.driverConnection.stream(statement.sql, statement.params);
  const close = async (): Promise<void> => {
    if (!session.death) await session.watch(batches.return());
  };
  const isCurrent = (): boolean => session.closeStream === close;
  const read = (): ReturnType<typeof batches.next> => {
    session.assertAlive();
    return session.watch(batches.next());
  };
  const start = (): ReturnType<typeof read> =>
    session.executor.trace({ sql: statement.sql, batched: false, streamed: true }, read);

  session.isTouched = true;
  session.closeStream = close;
  try {
    let batch = await session.queue.run((call) => session.transactions.run(statement, call, start));
    while (!batch.done) {
      for (const row of batch.value) {
        assertOpen();
        yield row;
      }
      assertOpen();
      if (!isCurrent())
        throw session.error("CONNECTION_CLOSED", "the stream was closed with its transaction");
      batch = await session.queue.runWithin(session.statementLimits(), read);
    }
  } finally {
    if (isCurrent()) await session.endStream();
  }
}
