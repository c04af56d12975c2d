import { randomBytes } from "node:crypto";
import { serialize } from "pg-protocol";
import { hasCode, messageOf } from "../../../errors";
import type { ConnectRequest, Target } from "../../driver";
import type { Field } from "../internals";

/** A statement that is prepared on the server under a name. */
export interface NamedStatement {
  readonly name: string;
  /** False until the statement has run once, since its Parse may still fail. */
  isReady: boolean;
  /**
   * The statement's cached column descriptions, which save a Describe message on later runs. Caching them is safe
   * because the server rejects a prepared statement whose columns have changed.
   */
  fields: readonly Field[] | undefined;
}

const POOLER_WARNING =
  "a proxy or pooler seems to stand before the server, so no statement is kept prepared. " +
  "If it shares server sessions among clients, as PgBouncer's transaction mode does, set pooler=transaction";

/**
 * The parsed URLs that turned out to lead to a pooler, although the login looked like a direct connection. A URL is
 * added when the server reports that one of our prepared statements does not exist.
 */
const pooledTargets = new WeakSet<Target>();

/** Copies column descriptions, so that a caller who changes a result's `fields` does not change later results. */
export function copyFields(fields: readonly Field[]): Field[] {
  return fields.map((field) => ({ ...field }));
}

/**
 * Tracks the named prepared statements of one connection. Statements are prepared only on a direct connection to the
 * server. Behind a pooler, the next call may run in a different session, where the prepared statement does not exist.
 */
export class NamedStatements {
  /**
   * True if the connection goes directly to the server, that is, the process id received at login matches the
   * session's real process id. It is undefined while that is unknown.
   */
  isDirect: boolean | undefined = undefined;
  /**
   * Whether a DO or CALL has run in this session. When a prepared statement goes missing on the server, dbpool normally
   * concludes that a pooler has switched sessions. But the code in a DO or CALL can run DEALLOCATE, so dbpool does not
   * draw that conclusion while this flag is set.
   */
  hasRunCode = false;
  readonly #byText = new Map<string, NamedStatement>();
  /**
   * The prefix of each statement name. It is random, because an undetected pooler may let several clients share one
   * session, and their statement names must not clash.
   */
  readonly #prefix = `dbpool_${randomBytes(12).toString("hex")}_`;
  #count = 0;
  readonly #request: ConnectRequest;
  readonly #addMessage: (message: Buffer) => void;

  constructor(request: ConnectRequest, addMessage: (message: Buffer) => void) {
    this.#request = request;
    this.#addMessage = addMessage;
  }

  /** Whether a proxy or pooler was noticed, at the login or since. */
  get isPooled(): boolean {
    return this.isDirect === false || pooledTargets.has(this.#request.target);
  }

  /**
   * Returns the named statement for `sql`, creating it if necessary. The caller must send a Parse message unless the
   * statement `isReady`. If the result is `undefined`, the caller must run `sql` as an unnamed statement.
   */
  take(sql: string): NamedStatement | undefined {
    if (this.isPooled) {
      this.#request.warn?.(POOLER_WARNING);
      return undefined;
    }
    if (!this.isDirect) return undefined;
    const known = this.#byText.get(sql);
    if (known) return known.isReady ? known : undefined;
    const statement = { name: `${this.#prefix}${++this.#count}`, isReady: false, fields: undefined };
    this.#byText.set(sql, statement);
    return statement;
  }

  /** Whether the server has a statement for this text. */
  has(sql: string): boolean {
    return !this.isPooled && this.#byText.get(sql)?.isReady === true;
  }

  /** Marks a statement as ready. With `fields`, its later runs need no Describe message. */
  onSuccess(statement: NamedStatement, fields: readonly Field[] | undefined): void {
    if (statement.isReady) return;
    statement.isReady = true;
    statement.fields = fields && copyFields(fields);
  }

  /**
   * Handles the failure of a named statement. A statement that fails on its first run is closed.
   *
   * The error "prepared statement does not exist" usually means that a pooler has switched sessions. That error
   * therefore marks the pool's URL as leading to a pooler.
   */
  onFailure(sql: string, statement: NamedStatement, error: unknown): void {
    const isMissing = hasCode(error, "26000") && messageOf(error).includes(statement.name);
    if (isMissing && !this.hasRunCode) pooledTargets.add(this.#request.target);
    if (!statement.isReady && this.#byText.get(sql) === statement) this.close(sql);
  }

  /** Closes a statement on the server. That costs no round trip, as the message goes with the next write. */
  close(sql: string): void {
    const statement = this.#byText.get(sql);
    if (!statement) return;
    this.#byText.delete(sql);
    this.#addMessage(serialize.close({ type: "S", name: statement.name }));
  }

  /** Forgets all statements, after the server has dropped them. */
  clear(): void {
    this.#byText.clear();
    this.hasRunCode = false;
  }
}
