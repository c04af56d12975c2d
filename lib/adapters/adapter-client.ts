import { EventEmitter } from "node:events";
import type { Borrow } from "./borrow";
import { CANCEL, takeOverCancels } from "./knex";

type Listener = (...values: unknown[]) => void;

/** An EventEmitter whose constructor does nothing, which saves time. Its first listener creates its table. */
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

  /** Knex writes this id on each connection that it borrows, which is the moment to prepare for its cancel. */
  set __knexUid(id: unknown) {
    const borrow = this.#borrow;
    this.#isHeldByUnpatchedKnex = !takeOverCancels(borrow.session.pool);
    this.#knexUid = id;
    borrow.makeCancellable();
    this[CANCEL] = () => borrow.cancel();
  }

  /**
   * Returns the server's id for the session, or null after the return. Throws for a Knex that could not be
   * patched, because that Knex would send the id in a cancel to the driver's default server.
   */
  protected guardSessionId(id: number): number | null {
    if (this.#isHeldByUnpatchedKnex) {
      throw this.#borrow.session.error("CONFIG_INVALID", "a bundled Knex cannot cancel; use queryTimeout");
    }
    return this.#borrow.isReturned ? null : id;
  }
}
