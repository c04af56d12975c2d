import { EventEmitter } from "node:events";
import type { Borrow } from "./borrow";
import { CANCEL, takeOverCancels } from "./knex";

type Listener = (...values: unknown[]) => void;

/**
 * An EventEmitter whose constructor does nothing, so that creating a client for each borrow is cheap. Node creates the
 * table of listeners when the first listener is added.
 */
function bareEmitter(): void {}
bareEmitter.prototype = EventEmitter.prototype;
const BareEmitter = bareEmitter as unknown as new () => EventEmitter;

/**
 * The base of the objects that a borrower gets in place of pg's client or mysql2's connection. It holds what
 * both need: the driver's events, and support for Knex's cancel. A new client is made for every borrow.
 */
export abstract class AdapterClient extends BareEmitter {
  declare [CANCEL]?: () => Promise<void>;
  readonly #borrow: Borrow;
  #knexUid: unknown;
  #isHeldByUnpatchedKnex = false;

  constructor(borrow: Borrow) {
    super();
    this.#borrow = borrow;
  }

  /** Called when a listener is added, to start relaying that event from the driver connection. */
  protected abstract onListener(event: string | symbol): void;

  override on(event: string | symbol, listener: Listener): this {
    this.onListener(event);
    return super.on(event, listener);
  }

  override addListener(event: string | symbol, listener: Listener): this {
    return this.on(event, listener);
  }

  override prependListener(event: string | symbol, listener: Listener): this {
    this.onListener(event);
    return super.prependListener(event, listener);
  }

  get __knexUid(): unknown {
    return this.#knexUid;
  }

  /**
   * Knex assigns this id to each connection that it borrows, so this setter detects that the borrower is Knex. The
   * setter makes this client's statements cancellable, and patches Knex to cancel them through dbpool.
   */
  set __knexUid(id: unknown) {
    const borrow = this.#borrow;
    this.#isHeldByUnpatchedKnex = !takeOverCancels(borrow.session.pool);
    this.#knexUid = id;
    borrow.makeCancellable();
    this[CANCEL] = () => borrow.cancel();
  }

  /**
   * Returns the server's id for the session, or null once the connection is back in the pool.
   *
   * Throws if the borrower is Knex and dbpool could not patch Knex's `cancelQuery`. Unpatched, Knex sends a cancel
   * for this id to the driver's default host, which may be the wrong server.
   */
  protected guardSessionId(id: number): number | null {
    if (this.#isHeldByUnpatchedKnex) {
      throw this.#borrow.session.error("CONFIG_INVALID", "a bundled Knex cannot cancel; use queryTimeout");
    }
    return this.#borrow.isReturned ? null : id;
  }
}
