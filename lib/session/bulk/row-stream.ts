import type { Occupant, Session } from "../session";
import type { Statement } from "../statements/statement";
import type { BorrowTransactions } from "../transactions/transactions";

type Row = Record<string, unknown>;

/** The borrow that reads a stream. */
interface Reader {
  readonly transactions: BorrowTransactions;
  /** Throws if the connection has been closed, because another borrower may be using the session by then. */
  assertOpen(): void;
  isClosed(): boolean;
}

/** The page of rows that is being read, and the position of its next row. */
interface Page {
  rows: Row[];
  next: number;
}

/**
 * Returns an async iterator over a statement's rows. As an optimization, `next()` returns already fetched rows
 * directly from the buffer. Resuming the async generator for each row would allocate several promises per row.
 */
export function streamRows(
  session: Session,
  reader: Reader,
  takeStatement: () => Statement,
): AsyncGenerator<Row, void> {
  const page: Page = { rows: [], next: 0 };
  const generator = generateRows(session, reader, takeStatement, page);
  const resume = generator.next.bind(generator);
  let waitingCalls = 0;
  generator.next = () => {
    // Use the buffer only if no earlier `next()` call is pending, so that rows are delivered in order.
    if (waitingCalls === 0 && page.next < page.rows.length && !reader.isClosed()) {
      return Promise.resolve({ done: false, value: page.rows[page.next++] as Row });
    }
    waitingCalls++;
    return resume().finally(() => waitingCalls--);
  };
  return generator;
}

/**
 * Yields a statement's rows one by one. Each page of rows is fetched by a separate call with its own `queryTimeout`,
 * so the time that the reader spends between fetches does not count towards the timeout.
 */
async function* generateRows(
  session: Session,
  reader: Reader,
  takeStatement: () => Statement,
  page: Page,
): AsyncGenerator<Row, void> {
  const statement = takeStatement();
  const facts = statement.factsFor(session.driver);
  const pages = session.driverConnection.stream(statement.sql, statement.params, facts);
  const closePages = async (): Promise<void> => {
    if (!session.death) await session.watch(pages.return());
  };
  const stream: Occupant = {
    description: "a stream is open",
    borrow: reader.transactions,
    close(timeout) {
      // If closing the stream times out, the session is destroyed, and the server undoes the statement's writes. So
      // `timeout` applies only to a read-only statement. A statement that may write gets the user's `queryTimeout`.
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
    let fetched = await session.enqueue(statement, start, reader.transactions);
    while (!fetched.done) {
      page.rows = fetched.value;
      for (page.next = 0; page.next < page.rows.length;) {
        reader.assertOpen();
        yield page.rows[page.next++] as Row;
      }
      reader.assertOpen();
      if (session.occupant !== stream) {
        throw session.error("CONNECTION_CLOSED", "the stream was closed with its transaction");
      }
      fetched = await session.queue.runWithin(session.statementLimits(), read);
    }
  } finally {
    page.rows = [];
    if (session.occupant === stream) await session.closeStream(session.pool.settings.queryTimeout);
  }
}
