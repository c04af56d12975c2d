import type { Occupant, Session } from "../session";
import type { Statement } from "../statements/statement";

type Row = Record<string, unknown>;

/**
 * Gives the rows of a statement one by one. Each page of rows is a call of its own in the session's queue, so
 * `queryTimeout` does not count the reader's time. `assertOpen` throws once the borrow has ended.
 */
export async function* streamRows(
  session: Session,
  readStatement: () => Statement,
  assertOpen: () => void,
): AsyncGenerator<Row, void> {
  assertOpen();
  session.beginUse();
  const statement = readStatement();
  const facts = statement.factsFor(session.driver);
  const pages = session.driverConnection.stream(statement.sql, statement.params, facts);
  const closePages = async (): Promise<void> => {
    if (!session.death) await session.watch(pages.return());
  };
  const stream: Occupant = {
    description: "a stream is open",
    close(timeout) {
      // Giving up the session would undo a write, so a stream that may write has only the user's own limit.
      const limit = facts.access === "read" ? timeout : session.pool.settings.queryTimeout;
      return session.queue
        .runWithin(session.controlLimits("the closing of a stream", limit), closePages)
        .catch((error: unknown) => session.lose(error));
    },
  };
  const read = (): Promise<IteratorResult<Row[], void>> => {
    session.assertAlive();
    return session.watch(pages.next());
  };
  const start = (): ReturnType<typeof read> =>
    session.executor.trace({ sql: statement.sql, batched: false, streamed: true }, read);

  session.occupy(stream);
  try {
    let page = await session.enqueue(statement, start);
    while (!page.done) {
      for (const row of page.value) {
        assertOpen();
        yield row;
      }
      assertOpen();
      if (session.occupant !== stream) {
        throw session.error("CONNECTION_CLOSED", "the stream was closed with its transaction");
      }
      page = await session.queue.runWithin(session.statementLimits(), read);
    }
  } finally {
    if (session.occupant === stream) await session.closeStream(session.pool.settings.queryTimeout);
  }
}
