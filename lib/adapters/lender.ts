import type { EventEmitter } from "node:events";
import type { ConnectionPool } from "../connection/connection-pool";
import { DbPoolError } from "../errors";
import { keepAlive } from "../clock";
import { within } from "../deadline";
import type { Handle } from "../session/handle";
import { checkLeftovers } from "../session/pool-query";
import type { Session } from "../session/session";
import type { Statement } from "../session/statements/statement";
import { borrow as borrowFrom } from "../session/tracing";
import { assertPool } from "./assert-pool";
import { Borrow } from "./borrow";
import { emitConnect, listenersDone } from "./connect-listeners";
import { LentConnection } from "./lent-connection";

/** What differs between the two adapters. */
interface Front<Raw extends EventEmitter, Client> {
  /** The function that made the adapter. */
  name: string;
  driver: string;
  /** The event for a new connection. */
  connectEvent: string;
  wrap(borrow: Borrow<Raw>): Client;
  onRelease(client: Client, error: unknown): void;
}

const ADAPTERS: Record<string, string | undefined> = {
  postgres: 'use asPgPool from "dbpool/pg"',
  mysql: 'use asMysql2Pool from "dbpool/mysql2"',
};

/** Lends a pool's connections in a driver's guise, and announces them as that driver's pool would. */
export class Lender<Raw extends EventEmitter, Client extends LentConnection<Raw>> {
  readonly #pool: ConnectionPool;
  readonly #adapter: EventEmitter;
  readonly #front: Front<Raw, Client>;
  /** The client that listeners were last shown for each connection, and whether they need to see it again. */
  readonly #announced = new WeakMap<Session, { client: Client; isDone: boolean }>();
  #waitsForListeners = true;

  constructor(pool: ConnectionPool, adapter: EventEmitter, front: Front<Raw, Client>) {
    assertPool(pool, front.name);
    this.#pool = pool;
    this.#adapter = adapter;
    this.#front = front;
    this.#assertDriver(pool.setup.driver.name);
  }

  /** A reload may change it. */
  #assertDriver(actual: string): void {
    const { name, driver } = this.#front;
    if (actual === driver) return;
    const advice = ADAPTERS[actual] ?? "it has no adapter";
    const message = `${name} needs a ${driver} pool, and this one is for ${actual}; ${advice}`;
    throw new DbPoolError("CONFIG_INVALID", message, { pool: this.#pool.getName() });
  }

  /** Where the pool points now. Holds no secret. */
  get address(): { host?: string; port?: number; database?: string; user?: string } {
    const { target, settings } = this.#pool.setup;
    return { ...target.hosts[0], database: target.database, user: target.user ?? settings.user };
  }

  announcedClient(session: Session): Client | undefined {
    return this.#announced.get(session)?.client;
  }

  lend(): Promise<Client> {
    return borrowFrom(this.#pool.engine).then(this.#present);
  }

  readonly #present = (handle: Handle): Client | Promise<Client> => {
    const front = this.#front;
    const borrow = new Borrow<Raw>(handle, (error) => front.onRelease(client, error));
    const client = front.wrap(borrow);
    const adapter = this.#adapter;
    const hasListeners = adapter.listenerCount(front.connectEvent) + adapter.listenerCount("acquire") > 0;
    const isPlain = !hasListeners && borrow.session.driver.name === front.driver;
    return isPlain ? client : this.#introduce(client, borrow);
  };

  async #introduce(client: Client, borrow: Borrow<Raw>): Promise<Client> {
    try {
      this.#assertDriver(borrow.session.driver.name);
      const hasListener = this.#adapter.listenerCount(this.#front.connectEvent) > 0;
      if (hasListener && !this.#announced.get(borrow.session)?.isDone) await this.#announce(client, borrow);
      this.#adapter.emit("acquire", client);
    } catch (error) {
      borrow.release();
      throw error;
    }
    borrow.endSetUp();
    return client;
  }

  /** What a listener sets up lasts for one borrow, so such a listener is called, and awaited, for each. */
  async #announce(client: Client, borrow: Borrow<Raw>): Promise<void> {
    const { session } = borrow;
    const { connectEvent } = this.#front;
    emitConnect(this.#adapter, connectEvent, client);
    if (this.#waitsForListeners) {
      const done = listenersDone(client);
      if (await keepAlive(within(session.pool.settings.validationTimeout, done))) {
        await done;
      } else {
        this.#waitsForListeners = false;
        session.pool.warnOnce(
          `a ${connectEvent} listener outlasted validationTimeout, so borrows do not wait for it`,
        );
      }
    }
    this.#announced.set(session, { client, isDone: this.#waitsForListeners && borrow.uses === 0 });
  }

  /**
   * The `query` of the driver's pool. Listeners expect a client for it; without them it is a `pool.query`.
   * `setOptions` gives the statement its driver options, which listeners may have changed on that client.
   */
  query(statement: Statement, setOptions: (client?: Client) => void): Promise<unknown> {
    const adapter = this.#adapter;
    const listeners =
      adapter.listenerCount(this.#front.connectEvent) +
      adapter.listenerCount("acquire") +
      adapter.listenerCount("release");
    const isSameDriver = this.#pool.setup.driver.name === this.#front.driver;
    if (listeners === 0 && isSameDriver) {
      setOptions();
      return this.#pool.run(statement);
    }
    return this.lendFor(statement.sql, (borrow, client) => {
      setOptions(client);
      return borrow.run(statement);
    });
  }

  async lendFor<R>(sql: string, work: (borrow: Borrow<Raw>, client: Client) => Promise<R>): Promise<R> {
    const client = await this.lend();
    const borrow = LentConnection.borrowOf(client);
    try {
      const result = await work(borrow, client);
      if (!borrow.isReturned) checkLeftovers(borrow.session, sql);
      return result;
    } finally {
      await borrow.end();
    }
  }

  /** A manager's pool has other users, and the manager ends it. */
  async end(): Promise<void> {
    const pool = this.#pool;
    if (pool.isManaged) return;
    if (pool.setup.options.releaseTimeout !== undefined) return pool.release();
    // As in the drivers' pools, accepted work may finish. Only borrowers that do nothing are cut off.
    const { engine } = pool;
    const bytesWritten = (): string =>
      engine
        .borrowedItems()
        .map(({ driverConnection }) => driverConnection.traffic?.().bytesWritten)
        .join();
    const released = pool.release(-1);
    for (;;) {
      const before = bytesWritten();
      if (await within(engine.settings.releaseTimeout, released)) return;
      const { size, checkedOut, waiting } = engine.counts();
      const isConnecting = waiting > 0 && size > checkedOut;
      const isRunning = engine.borrowedItems().some(({ queue }) => queue.isBusy);
      if (!isConnecting && !isRunning && bytesWritten() === before) return pool.release(0);
    }
  }
}
