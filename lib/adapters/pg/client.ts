import { escapeIdentifier, escapeLiteral, TypeOverrides } from "pg";
import type { Client, Types } from "../../drivers/postgres/internals";
import { AdapterClient } from "../adapter-client";
import type { Borrow } from "../borrow";
import type { Callback } from "../callbacks";
import { answer } from "../callbacks";
import type { PgValueOptions, QueryTarget, QueryTranslator } from "./query";

interface Overrides extends Types {
  setTypeParser(...parser: unknown[]): void;
}

const EVENTS: unknown[] = ["error", "end", "notice", "notification", "drain"];

/**
 * Stands in for pg's PoolClient during one borrow. The class's name must not contain "Pool", because Drizzle
 * would then treat the client as a pool.
 */
export class PgClient extends AdapterClient {
  readonly host: string;
  readonly port: number;
  readonly user: string | undefined;
  readonly database: string | undefined;
  readonly escapeIdentifier = escapeIdentifier;
  readonly escapeLiteral = escapeLiteral;
  readonly #borrow: Borrow<Client>;
  readonly #translator: QueryTranslator;
  /**
   * The type parsers that this borrower registered with `setTypeParser`. They are not registered on pg's own client,
   * because that client is reused, and the next borrower would inherit them.
   */
  #overrides: Overrides | undefined;

  constructor(borrow: Borrow<Client>, translator: QueryTranslator) {
    super(borrow);
    this.#borrow = borrow;
    this.#translator = translator;
    ({ host: this.host, port: this.port, user: this.user, database: this.database } = borrow.raw);
  }

  get #types(): Types {
    return (this.#borrow.valueOptions as PgValueOptions).types ?? this.#borrow.raw;
  }

  protected onListener(event: string | symbol): void {
    if (EVENTS.includes(event)) this.#borrow.relay(event as string, this);
  }

  get processID(): number | null {
    return this.guardSessionId(this.#borrow.raw.processID);
  }

  query(config: unknown, values?: unknown, callback?: unknown): unknown {
    const target: QueryTarget = {
      run: (statement, applyOptions) => {
        applyOptions(this.#borrow.valueOptions);
        return this.#borrow.run(statement);
      },
      submit: (submission) => submission.start(this.#borrow),
    };
    return this.#translator.query(target, config, values, callback);
  }

  /**
   * Gives the connection back to the pool. As in pg, this function is bound, so callers can use it detached from the
   * client, for example as a callback.
   */
  readonly release = (error?: unknown): void => this.#borrow.release(error);

  connect(callback?: Callback): Promise<never> | undefined {
    const error = this.#borrow.session.error("CONFIG_INVALID", "a pool's client is connected already");
    return answer(Promise.reject(error), callback);
  }

  /** Lets the statements under way finish, then destroys the connection. */
  end(callback?: Callback): Promise<void> | undefined {
    this.#borrow.handle.discard();
    this.#borrow.release();
    return answer(Promise.resolve(), callback);
  }

  getTransactionStatus(): string | null {
    const { isReturned, handle, raw } = this.#borrow;
    if (isReturned) return null;
    // Inside `atomic` the shared session is always in a transaction. Report "I" (idle) unless this borrower has begun a
    // transaction itself.
    return handle.sharedTransaction && handle.transactionState === "idle" ? "I" : raw.getTransactionStatus();
  }

  setTypeParser(...parser: unknown[]): void {
    this.#overrides ??= new (TypeOverrides as new (base: Types) => Overrides)(this.#types);
    this.#overrides.setTypeParser(...parser);
    this.#borrow.changeValueOptions({ types: this.#overrides });
  }

  getTypeParser(oid: number, format?: string): unknown {
    return this.#types.getTypeParser(oid, format);
  }
}
