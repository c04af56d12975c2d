import type { EventEmitter } from "node:events";
import type { ConnectionPool } from "../connection/connection-pool";
import { keepAlive } from "../clock";
import { within } from "../deadline";
import type { Handle } from "../session/handle";
import type { Session } from "../session/session";
import type { Statement } from "../session/statements/statement";
import { Borrow } from "./borrow";
import type { Helper } from "./checks";
import { assertPool, wrongDriver } from "./checks";
import { emitConnect, listenersDone } from "./connect-listeners";

/**
 * The details that differ between the pg adapter and the mysql2 adapter. A `Lender` uses them to create client
 * objects and to emit events in the driver's style.
 */
interface Imitation<Raw, Client> extends Helper {
  /** The name of the pool's event for a new connection. */
  connectEvent: string;
  /** Returns the adapter's current driver options for converting values, such as pg's `types`. */
  valueOptions(): object;
  createClient(borrow: Borrow<Raw>): Client;
  emitRelease(client: Client, error: unknown): void;
}

/** Records the most recent "connect" event that the adapter emitted for one connection. */
interface Announcement<Client> {
  borrow: Borrow;
  client: Client;
  /**
   * True if later borrows of this connection skip the "connect" event. The pool resets a connection between borrows,
   * so a listener that runs `SET ...` must run again at each borrow. This flag is true when the listeners left the
   * client unused, so there is no set-up to repeat.
   */
  isFinal: boolean;
}

/**
 * The part that the pg and mysql2 adapters share. It borrows from the pool, wraps each borrow in a client,
 * and emits the connect, acquire and release events on the adapter, as the driver's own pool would.
 */
export class Lender<Raw, Client extends object> {
  readonly #pool: ConnectionPool;
  readonly #adapter: EventEmitter;
  readonly #imitation: Imitation<Raw, Client>;
  readonly #announcements = new WeakMap<Session, Announcement<Client>>();
  #waitsForListeners = true;

  constructor(pool: ConnectionPool, adapter: EventEmitter, imitation: Imitation<Raw, Client>) {
    assertPool(pool, imitation.name);
    const { name } = pool.setup.driver;
    if (name !== imitation.driver) throw wrongDriver(pool, imitation, name);
    this.#pool = pool;
    this.#adapter = adapter;
    this.#imitation = imitation;
  }

  /** Returns the client object that was most recently passed to the connect listeners for this session. */
  announcedClient(session: Session): Client | undefined {
    return this.#announcements.get(session)?.client;
  }

  /** Borrows a connection, and resolves with its client. */
  lend(): Promise<Client> {
    return this.#pool.borrow().then((handle) => this.#createClient(this.#startBorrow(handle)));
  }

  #startBorrow(handle: Handle): Borrow<Raw> {
    return Borrow.start(this.#pool, handle, this.#imitation, this.#imitation.valueOptions());
  }

  #createClient(borrow: Borrow<Raw>): Client | Promise<Client> {
    const adapter = this.#adapter;
    const imitation = this.#imitation;
    const client = imitation.createClient(borrow);
    borrow.onReturn = (error) => imitation.emitRelease(client, error);
    const listeners = adapter.listenerCount(imitation.connectEvent) + adapter.listenerCount("acquire");
    return listeners === 0 ? client : this.#callListeners(client, borrow);
  }

  async #callListeners(client: Client, borrow: Borrow<Raw>): Promise<Client> {
    try {
      const hasListener = this.#adapter.listenerCount(this.#imitation.connectEvent) > 0;
      if (hasListener && !this.#announcements.get(borrow.session)?.isFinal) {
        await this.#announce(client, borrow);
      }
      this.#adapter.emit("acquire", client);
    } catch (error) {
      borrow.release();
      throw error;
    }
    borrow.endSetUp();
    return client;
  }

  /**
   * Calls the adapter's "connect" listeners, and awaits the async ones. A listener may set up the connection, for
   * example with a SET. The pool resets the connection between borrows, which undoes the SET. So if any listener uses
   * the client, the listeners run again at the next borrow.
   */
  async #announce(client: Client, borrow: Borrow<Raw>): Promise<void> {
    const { session } = borrow;
    const { connectEvent } = this.#imitation;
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
    // The "connect" listeners may add "error" and "end" handlers to the new client object at every borrow. Stop
    // forwarding both events to the previous borrow's client. Without this, one lost connection would be reported
    // once for each past borrow.
    this.#announcements.get(session)?.borrow.relays?.dropLossListeners();
    borrow.relays?.keepLossListeners();
    this.#announcements.set(session, {
      borrow,
      client,
      isFinal: this.#waitsForListeners && borrow.uses === 0,
    });
  }

  /**
   * Implements the adapter's `pool.query`. A client object is needed only as the argument of the connect, acquire and
   * release events. If these events have no listeners, the statement goes straight to the pool, which can pipeline
   * it.
   *
   * `applyOptions` receives the driver options for converting values, such as pg's `types`. The options include any
   * changes that a listener made for this borrow.
   */
  query(statement: Statement, applyOptions: (valueOptions: object) => void): Promise<unknown> {
    const adapter = this.#adapter;
    const imitation = this.#imitation;
    const listeners =
      adapter.listenerCount(imitation.connectEvent) +
      adapter.listenerCount("acquire") +
      adapter.listenerCount("release");
    if (listeners === 0 && this.#pool.setup.driver.name === imitation.driver) {
      applyOptions(imitation.valueOptions());
      return this.#pool.run(statement);
    }
    return this.lendFor((borrow) => {
      applyOptions(borrow.valueOptions);
      return borrow.run(statement);
    });
  }

  /**
   * Borrows a connection, and calls `work` to run one statement on it. Afterwards, gives the connection back to the
   * pool, and resolves with the result of `work`.
   */
  async lendFor<R>(work: (borrow: Borrow<Raw>) => Promise<R>): Promise<R> {
    const borrow = this.#startBorrow(await this.#pool.borrow());
    await this.#createClient(borrow);
    try {
      const result = await work(borrow);
      borrow.checkLeftovers();
      return result;
    } finally {
      await borrow.end();
    }
  }
}
