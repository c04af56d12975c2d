import type { QueryParameters, QueryResult, TransactionMode } from "../drivers/driver";
import { keepAlive, systemClock } from "../pool/clock";
import { choose } from "../resolve-settings";
import { ISOLATIONS } from "../settings";
import type { Connection, PreparedStatement, QueryOptions, TransactionOptions } from "./connection";
import { Nesting } from "./nesting";
import { streamRows } from "./row-stream";
import type { Session } from "./session";
import { takeParameters } from "./statement-input";
import type { Scope } from "./transactions";

const DONE = Promise.resolve();

/** The Connection that a borrower holds. It reaches the session only until it is closed. */
export class Handle implements Connection {
  /** A promise looks for `then` on its value, and here it need not search the prototypes. */
  readonly then = undefined;
  readonly #session: Session;
  /** For the handle that `transaction` passes on: the borrower's own, and the transaction. */
  readonly #within: { root: Handle; scope: Scope } | undefined;
  #isClosed = false;
  #nesting: Nesting | undefined;

  constructor(session: Session, within?: { root: Handle; scope: Scope }) {
    this.#session = session;
    this.#within = within;
  }

  /** The borrower's own handle. */
  get #root(): Handle {
    return this.#within?.root ?? this;
  }

  /** The session, for a call that is about to use it. Throws when this handle is dead. */
  use(): Session {
    const session = this.#session;
    this.#assertOpen();
    session.assertNoStream();
    session.isTouched = true;
    return session;
  }

  #assertOpen(): void {
    const session = this.#session;
    if (this.#root.#isClosed) {
      throw session.error("CONNECTION_CLOSED", "the connection was used after its return to the pool");
    }
    if (this.#within) session.transactions.assertRunning(this.#within.scope);
  }

  query<Row>(sql: string, params?: QueryParameters, options?: QueryOptions): Promise<QueryResult<Row>> {
    return this.#execute(sql, params, options, false);
  }

  #execute<Row>(
    sql: string,
    params: QueryParameters | undefined,
    options: QueryOptions | undefined,
    isPrepared: boolean,
  ): Promise<QueryResult<Row>> {
    try {
      const session = this.use();
      const values = takeParameters(session.owner.name, sql, params);
      const send = (): Promise<QueryResult> => session.execute(sql, values, isPrepared);
      return session.transactions.run(sql, send, options, this.#within?.scope) as Promise<QueryResult<Row>>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * For the adapters: runs `work` on the driver's own object, as one statement of this borrow with all
   * its guarantees. `work` must send `sql`, and settle when the driver is done with it. As on the driver's
   * own connections, a statement outside a transaction commits by itself, whatever the pool's mode.
   */
  async drive<R>(sql: string, work: (raw: unknown) => Promise<R>, options?: QueryOptions): Promise<R> {
    const session = this.use();
    const { link } = session;
    const send = (): Promise<R> => session.watch(link.track?.(sql, () => work(link.raw)) ?? work(link.raw));
    return session.transactions.run(sql, send, options, this.#within?.scope, true);
  }

  prepare<Row>(sql: string): PreparedStatement<Row> {
    return { execute: (params, options) => this.#execute(sql, params, options, true) };
  }

  stream<Row>(sql: string, params?: QueryParameters): AsyncIterableIterator<Row> {
    const rows = streamRows(this.#session, this.#within?.scope, () => this.#assertOpen(), sql, params);
    return rows as AsyncIterableIterator<Row>;
  }

  async transaction<R>(
    work: (connection: Connection) => R | PromiseLike<R>,
    options: TransactionOptions = {},
  ): Promise<R> {
    const session = this.use();
    const { retries = 0, readOnly } = options;
    const mode: TransactionMode = {
      isolation: options.isolation && choose(ISOLATIONS, options.isolation),
      readOnly,
    };
    if (options.isolation && !mode.isolation) {
      throw session.error("CONFIG_INVALID", `isolation must be one of ${ISOLATIONS.join(", ")}`);
    }
    const nesting = (this.#root.#nesting ??= new Nesting());
    const inside = async (connection: Connection): Promise<R> => {
      const ascend = nesting.descend();
      try {
        return await work(connection);
      } finally {
        ascend();
      }
    };
    return await nesting.inOrder(() => this.#transact(inside, mode, retries));
  }

  async #transact<R>(
    work: (connection: Connection) => Promise<R>,
    mode: TransactionMode,
    retries: number,
  ): Promise<R> {
    for (let attempt = 0; ; attempt++) {
      const scope = await this.use().transactions.enter(mode, this.#within?.scope);
      try {
        return await this.#runScope(scope, work);
      } catch (error) {
        const causes = [error, (error as { cause?: unknown } | undefined)?.cause];
        const isConflict = causes.some((cause) => this.#session.driver.classify(cause) === "conflict");
        // A savepoint cannot undo a conflict: the outermost transaction is the one to run again.
        if (!isConflict || scope.savepoint || !(attempt < retries)) throw error;
      }
      // A random pause keeps the same two transactions from colliding again.
      const pause = Math.random() * Math.min(5 * 2 ** attempt, 200);
      await keepAlive(new Promise<void>((resolve) => systemClock.setTimer(resolve, pause)));
    }
  }

  async #runScope<R>(scope: Scope, work: (connection: Connection) => Promise<R>): Promise<R> {
    const session = this.#session;
    const root = this.#root;
    let result: R;
    try {
      result = await work(new Handle(session, { root, scope }));
    } catch (error) {
      if (!root.#isClosed) await Promise.all([session.endStream(), session.transactions.abandon(scope)]);
      throw error;
    }
    if (root.#isClosed) {
      throw session.error("TRANSACTION_ROLLED_BACK", "the connection was closed inside its transaction");
    }
    if (session.closeStream) void session.endStream();
    await session.transactions.complete(scope);
    return result;
  }

  async setAutoCommit(autoCommit: boolean): Promise<void> {
    await this.use().transactions.setAutoCommit(autoCommit);
  }

  async commit(): Promise<void> {
    await this.use().transactions.commit();
  }

  async rollback(): Promise<void> {
    this.#assertOpen();
    void this.#session.endStream();
    await this.use().transactions.rollback();
  }

  async isValid(timeoutMs?: number): Promise<boolean> {
    if (this.isClosed()) return false;
    // An open stream has the session to itself.
    return this.#session.closeStream !== undefined || this.use().ping(timeoutMs);
  }

  isClosed(): boolean {
    const hasEnded =
      this.#within && (this.#within.root.#isClosed || this.#within.scope.outcome !== "running");
    return hasEnded === true || this.#isClosed || this.#session.death !== undefined;
  }

  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- as in Connection
  getDelegateConnection<Raw>(): Raw {
    this.#assertOpen();
    this.#session.assertAlive();
    return this.#session.useRaw() as Raw;
  }

  close(): Promise<void> {
    if (this.#within) return this.#within.scope.outcome === "running" ? this.#within.root.close() : DONE;
    return this.giveBack() ?? DONE;
  }

  /** Closes a borrower's own handle. Returns a promise only when there is something to wait for. */
  giveBack(): Promise<void> | undefined {
    if (this.#isClosed) return undefined;
    this.#isClosed = true;
    return this.#session.owner.takeBack(this.#session);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
