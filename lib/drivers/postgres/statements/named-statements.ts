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
 * The targets (parsed URLs) where a pooler was detected only after the login: the connection seemed direct, but the
 * server later did not know a statement that we had prepared.
 */
const pooledTargets = new WeakSet<Target>();

/** Copies column descriptions, so that a caller who changes a result's `fields` does not change later results. */
export function copyFields(fields: readonly Field[]): Field[] {
  return fields.map((field) => ({ ...field }));
}

/**
 * The statements that one connection has prepared by name. It prepares none unless the connection is known to have
 * a server session to itself, because behind a pooler the next statement may run in a different session.
 */
export class NamedStatements {
  /**
   * True if the connection goes directly to the server, that is, the process id received at login matches the
   * session's real process id. It is undefined while that is unknown.
   */
  isDirect: boolean | undefined = undefined;
  /**
   * Whether a DO or CALL has run. A prepared statement that the server no longer knows normally suggests that a pooler
   * switched sessions. After a DO or CALL that inference is unsafe, because their code may have dropped the statement.
   */
  hasRunCode = false;
  readonly #byText = new Map<string, NamedStatement>();
  /** The start of each name. It is random, so that names cannot clash even if a pooler goes unnoticed. */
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
   * Handles the failure of a named statement. If this was its first run, the statement is closed. If the server does
   * not know the statement, a pooler has probably switched sessions, so the target is marked as being behind a
   * pooler.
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
