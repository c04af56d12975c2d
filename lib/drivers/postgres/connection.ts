import type { NetConnectOpts } from "node:net";
import { escapeIdentifier } from "pg";
import { ignore } from "../../errors";
import type {
  Baseline,
  ConnectRequest,
  DriverConnection,
  QueryParameters,
  QueryResult,
  ServerInfo,
  StatementMode,
  TransactionMode,
  TransactionState,
} from "../driver";
import { isDataStatement } from "../sql-text";
import { Wire } from "../wire";
import { sendCancel } from "./cancel";
import { copyFields, DescribedQuery } from "./described-query";
import { isLost, noteUnbound } from "./errors";
import type { Callback, Client, Field, Result, Row } from "./internals";
import { Query, toValues } from "./internals";
import { Portal } from "./portal";
import { canKeep, CHANGING_TAG, HIDDEN_CHANGE, LOCAL_SET, RESET_SESSION, RUNS_CODE } from "./sql";

interface Statement {
  name: string;
  /** Known once it has run under its name. */
  fields: Field[] | undefined;
}

const STATES = { I: "idle", T: "open", E: "failed" } as const;

function characteristics({ isolation, readOnly }: TransactionMode): string {
  const access = readOnly === undefined ? "" : readOnly ? " READ ONLY" : " READ WRITE";
  return `${isolation ? ` ISOLATION LEVEL ${isolation}` : ""}${access}`;
}

function toResult(results: Result | Result[]): QueryResult {
  const { rows, rowCount, fields } = Array.isArray(results) ? (results.at(-1) as Result) : results;
  return { rows, rowCount: rowCount ?? rows.length, fields };
}

export class PostgresConnection implements DriverConnection {
  readonly releaseSavepoint = "RELEASE SAVEPOINT";
  readonly selectOne = "SELECT 1";
  readonly canKeep = canKeep;
  sessionChanged = false;
  readonly #client: Client;
  readonly #wire: Wire;
  readonly #cancelAddress: NetConnectOpts;
  readonly #statements = new Map<string, Statement>();
  #namesUsed = 0;
  #hasSqlPrepared = false;
  #lastSql = "";
  /** Whether the server has taken the current statement's parameters. Until then, it has not run. */
  #isBound = false;
  /** Failed calls: pg reports an error before the server has said what became of the transaction. */
  #awaitingReady: (() => void)[] = [];

  constructor(raw: object, request: ConnectRequest) {
    const client = (this.#client = raw as Client);
    const { connection } = client;
    const wire = (this.#wire = new Wire(connection.stream, request, (signal) => this.cancel(signal)));
    const { host, port } = request.host;
    // The name may resolve to another server next time.
    const { remoteAddress } = wire.socket;
    this.#cancelAddress = remoteAddress
      ? { host: remoteAddress, port }
      : { path: `${host}/.s.PGSQL.${port}` };

    client.on("error", (error) => wire.lose(error));
    wire.onEnd.add(() => this.#onReady());
    connection.on("bindComplete", () => (this.#isBound = true));
    connection.on("readyForQuery", () => this.#onReady());
    // A function may set anything. The server reports some of it, and also undoes a SET LOCAL aloud.
    connection.on("parameterStatus", () => this.#onSet());
    connection.on("errorMessage", () => (this.sessionChanged ||= RUNS_CODE.test(this.#lastSql)));
    connection.on("commandComplete", ({ text }: { text: string }) => this.#onTag(text));
  }

  get raw(): unknown {
    return this.#client;
  }

  get transactionState(): TransactionState {
    return STATES[this.#client.getTransactionStatus() ?? "I"];
  }

  #onReady(): void {
    this.#isBound = false;
    if (this.#awaitingReady.length > 0) for (const resume of this.#awaitingReady.splice(0)) resume();
  }

  #whenReady(resume: () => void): void {
    if (this.#wire.end || this.#client.readyForQuery) resume();
    else this.#awaitingReady.push(resume);
  }

  #onSet(): void {
    if (!LOCAL_SET.test(this.#lastSql)) this.sessionChanged = true;
  }

  #onTag(tag: string): void {
    if (tag === "DISCARD ALL" || tag === "DEALLOCATE ALL") this.#forgetAll();
    if (!CHANGING_TAG.test(tag)) return;
    if (tag === "PREPARE") this.#hasSqlPrepared = true;
    this.#onSet();
  }

  #forgetAll(): void {
    this.#statements.clear();
    this.#hasSqlPrepared = false;
    Object.assign(this.#client.connection, { parsedStatements: {}, submittedNamedStatements: {} });
  }

  #note(sql: string): void {
    this.sessionChanged ||= HIDDEN_CHANGE.test(sql);
    this.#lastSql = sql;
  }

  execute(sql: string, params?: QueryParameters, mode: StatementMode = "plain"): Promise<QueryResult> {
    return new Promise((resolve, reject) => {
      const wire = this.#wire;
      const values = toValues(params);
      const known = mode === "cached" ? this.#statements.get(sql) : undefined;
      const callback: Callback = (error, results) => {
        wire.pending--;
        if (error) {
          if (isLost(error)) wire.lose(error);
          if (known && !this.#isBound) noteUnbound(error);
          return this.#whenReady(() => reject(error));
        }
        const result = toResult(results as Result);
        if (known && query.name && !known.fields && isDataStatement(sql))
          known.fields = copyFields(result.fields);
        resolve(result);
      };
      const query = known?.fields
        ? new DescribedQuery(sql, values, callback, known.fields)
        : new Query(sql, values, callback);
      if (mode === "cached") query.name = this.#usableName(known ?? this.#addStatement(sql));
      this.#note(sql);
      wire.pending++;
      this.#client.query(query);
    });
  }

  #addStatement(sql: string): Statement {
    const statement = { name: `dbpool_${++this.#namesUsed}`, fields: undefined };
    this.#statements.set(sql, statement);
    return statement;
  }

  /** In a pipeline its Parse may be under way, and may yet fail. */
  #usableName({ name, fields }: Statement): string | undefined {
    return fields || this.#client.connection.submittedNamedStatements[name] === undefined ? name : undefined;
  }

  forget(sql: string): void {
    const name = this.#statements.get(sql)?.name;
    if (name === undefined) return;
    const { connection } = this.#client;
    this.#statements.delete(sql);
    Reflect.deleteProperty(connection.parsedStatements, name);
    connection.close({ type: "S", name });
  }

  async track<R>(sql: string, work: () => Promise<R>): Promise<R> {
    this.#note(sql);
    this.#wire.pending++;
    try {
      return await work();
    } catch (error) {
      if (isLost(error)) this.#wire.lose(error);
      throw error;
    } finally {
      await new Promise<void>((resolve) => this.#whenReady(resolve));
      this.#wire.pending--;
    }
  }

  async *stream(sql: string, params: QueryParameters | undefined): AsyncGenerator<Row[], void> {
    const portal = new Portal(this.#client, sql, toValues(params));
    this.#note(sql);
    try {
      for (;;) {
        this.#wire.pending++;
        const rows = await portal.read().finally(() => this.#wire.pending--);
        if (!rows) return;
        yield rows;
      }
    } finally {
      await this.track(sql, () => portal.close());
    }
  }

  async share(send: () => Promise<void>): Promise<void> {
    const { socket } = this.#wire;
    // Only while it is needed, because pg refuses cursors in this mode.
    this.#client.pipeline = true;
    socket.cork();
    const answered = send();
    socket.uncork();
    await answered.finally(() => (this.#client.pipeline = false));
  }

  async begin(mode: TransactionMode): Promise<void> {
    await this.execute(`BEGIN${characteristics(mode)}`);
  }

  async commit(): Promise<void> {
    await this.execute("COMMIT");
  }

  async rollback(): Promise<void> {
    await this.execute("ROLLBACK");
  }

  async initialize({ schema, isolation, readOnly, initSql }: Baseline): Promise<void> {
    if (schema) await this.execute(`SET search_path TO ${escapeIdentifier(schema)}`);
    if (initSql) await this.execute(initSql);
    const mode = characteristics({ isolation, readOnly: readOnly || undefined });
    if (mode) await this.execute(`SET SESSION CHARACTERISTICS AS TRANSACTION${mode}`);
    this.sessionChanged = false;
  }

  async reset(): Promise<boolean> {
    await this.execute(this.#hasSqlPrepared ? `${RESET_SESSION}; DEALLOCATE ALL` : RESET_SESSION);
    return true;
  }

  async ping(): Promise<void> {
    await this.execute("");
  }

  async isWritable(): Promise<boolean> {
    const { rows } = await this.execute(
      "SELECT reset_val = 'off' AND NOT pg_catalog.pg_is_in_recovery() AS writable " +
        "FROM pg_catalog.pg_settings WHERE name = 'default_transaction_read_only'",
    );
    // A user's type parsers apply to our statements too.
    return rows[0]?.writable === true || rows[0]?.writable === "t";
  }

  async describeServer(): Promise<ServerInfo> {
    const { rows } = await this.execute(
      "SELECT name, setting FROM pg_catalog.pg_settings " +
        "WHERE name IN ('server_version', 'max_connections', 'superuser_reserved_connections', 'idle_session_timeout')",
    );
    const settings = Object.fromEntries(rows.map(({ name, setting }) => [String(name), String(setting)]));
    return {
      version: `PostgreSQL ${settings.server_version ?? ""}`,
      tls: this.#wire.tlsProtocol,
      maxConnections: Number(settings.max_connections) - Number(settings.superuser_reserved_connections),
      idleTimeout: Number(settings.idle_session_timeout) || undefined,
    };
  }

  /** A cancel stops one statement, and the server would go on with the rest of a batch. */
  async cancel(signal: AbortSignal): Promise<void> {
    let left = this.#wire.pending;
    do await sendCancel(this.#cancelAddress, this.#client, signal);
    while (--left > 0);
  }

  close(): Promise<void> {
    return this.#wire.close(() => this.#client.end(ignore));
  }

  destroy(): void {
    this.#wire.destroy();
  }
}
