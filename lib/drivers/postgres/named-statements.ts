import { randomBytes } from "node:crypto";
import { serialize } from "pg-protocol";
import type { ConnectRequest, Target } from "../driver";
import { isDataStatement } from "../sql-text";
import { isUnknownToPooler } from "./errors";
import type { Field } from "./internals";

export interface NamedStatement {
  readonly name: string;
  /** False until the statement has run once. Its Parse may yet fail. */
  isReady: boolean;
  /** Its columns, where they need not be asked for again: the server refuses it once they have changed. */
  fields: readonly Field[] | undefined;
}

const POOLER_WARNING =
  "the server is behind a pooler such as PgBouncer, so no statement is kept prepared; " +
  "in transaction mode, set pooler=transaction";

/** The targets where a pooler has lost a statement, although it passed for the server at the login. */
const pooledTargets = new WeakSet<Target>();

export function copyFields(fields: readonly Field[]): Field[] {
  return fields.map((field) => ({ ...field }));
}

/** The statements that one connection has prepared by name. It names none unless it has its server session to itself. */
export class NamedStatements {
  /** Whether the handshake gave the process id of the session. Unknown where the server was not asked, or cannot say. */
  isDirect: boolean | undefined = undefined;
  /** Whether a DO or CALL has run, which may have dropped statements unseen. */
  hasRunCode = false;
  readonly #byText = new Map<string, NamedStatement>();
  /** Random, so that no name stands for two texts, whatever other processes share the server's sessions. */
  readonly #prefix = `dbpool_${randomBytes(12).toString("hex")}_`;
  #count = 0;
  readonly #request: ConnectRequest;
  readonly #addMessage: (message: Buffer) => void;

  constructor(request: ConnectRequest, addMessage: (message: Buffer) => void) {
    this.#request = request;
    this.#addMessage = addMessage;
  }

  /** Whether a pooler was seen, at the login or since. */
  get isPooled(): boolean {
    return this.isDirect === false || pooledTargets.has(this.#request.target);
  }

  /** The statement to run a text under. One that is not ready needs a Parse. Nothing means unnamed. */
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

  onSuccess(sql: string, statement: NamedStatement, fields: readonly Field[]): void {
    if (statement.isReady) return;
    statement.isReady = true;
    if (isDataStatement(sql)) statement.fields = copyFields(fields);
  }

  onFailure(sql: string, statement: NamedStatement, error: unknown): void {
    if (isUnknownToPooler(error, statement.name) && !this.hasRunCode) pooledTargets.add(this.#request.target);
    if (!statement.isReady && this.#byText.get(sql) === statement) this.close(sql);
  }

  /** Costs no round trip: the message goes with the next write. */
  close(sql: string): void {
    const statement = this.#byText.get(sql);
    if (!statement) return;
    this.#byText.delete(sql);
    this.#addMessage(serialize.close({ type: "S", name: statement.name }));
  }

  /** The server has dropped them all. */
  clear(): void {
    this.#byText.clear();
    this.hasRunCode = false;
  }
}
