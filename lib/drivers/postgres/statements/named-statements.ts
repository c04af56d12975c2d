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
  /** Its columns, if they need not be asked for again. The server refuses the statement once they have changed. */
  fields: readonly Field[] | undefined;
}

const POOLER_WARNING =
  "a proxy or pooler seems to stand before the server, so no statement is kept prepared. " +
  "If it shares server sessions among clients, as PgBouncer's transaction mode does, set pooler=transaction";

/** The targets that looked direct at the login, but where the server later lacked a statement that we had prepared. */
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
  /** Whether the process id from the login is that of the server session. It is undefined while that is unknown. */
  isDirect: boolean | undefined = undefined;
  /** Whether a DO or CALL has run. Such code can drop prepared statements without a command tag that shows it. */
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

  /** Returns the named statement for a text, which needs a Parse unless it is ready. Without one, run the text unnamed. */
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

  /** Forgets a statement whose first run failed, and notices a pooler by a statement that the server lacks. */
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
