import type { NetConnectOpts } from "node:net";
import { escapeIdentifier, Result } from "pg";
import { serialize } from "pg-protocol";
import { ignore } from "../../errors";
import type {
  Baseline,
  ConnectRequest,
  DriverConnection,
  QueryParameters,
  QueryResult,
  ServerInfo,
  ServerView,
  StatementMode,
  Traffic,
  TransactionMode,
  TransactionState,
} from "../driver";
import { Wire } from "../wire";
import type { Identity } from "./activity";
import { readActivity, readIdentity, terminateSession, viewOf } from "./activity";
import { sendCancel } from "./cancel";
import { isLost, noteUnbound } from "./errors";
import { Exchange } from "./exchange";
import type { Client, Row, Types } from "./internals";
import { toValues } from "./internals";
import { copyFields, NamedStatements } from "./named-statements";
import { followPortals, Portal } from "./portal";
import type { ResultSet } from "./reply";
import { Reply } from "./reply";
import { canKeep, CHANGING_TAG, HIDDEN_CHANGE, LOCAL_SET, RESET_SESSION, RUNS_CODE } from "./sql";

/** pg's own options for one statement. An array of `types` names the parameters' types, as it does in pg. */
export interface StatementOptions {
  types?: Types | undefined;
  rowMode?: string | undefined;
  binary?: boolean | undefined;
  queryMode?: string | undefined;
}

const STATES = { I: "idle", T: "open", E: "failed" } as const;
const DESCRIBE = serialize.describe({ type: "P" });
const EXECUTE = serialize.execute();

const DEFAULTS: StatementOptions = {};
/** For the pool's own statements, which a user's type parsers must not disturb. */
const OWN: StatementOptions = { types: { getTypeParser: () => String } };

function characteristics({ isolation, readOnly }: TransactionMode): string {
  const level = isolation ? ` ISOLATION LEVEL ${isolation}` : "";
  if (readOnly === undefined) return level;
  return `${level} ${readOnly ? "READ ONLY" : "READ WRITE"}`;
}

function toResult({ rows, rowCount, fields }: ResultSet): QueryResult {
  return { rows: rows as Row[], rowCount: rowCount ?? rows.length, fields };
}

function toQueryResult(sets: ResultSet[]): QueryResult {
  const result = toResult(sets[sets.length - 1] as ResultSet);
  if (sets.length === 1) return result;
  const resultSets = sets.filter(({ fields }) => fields.length > 0).map(toResult);
  const hasOtherRows = resultSets.length > (result.fields.length > 0 ? 1 : 0);
  return hasOtherRows ? { ...result, resultSets } : result;
}

function toPgResult(set: ResultSet, { rowMode, types }: StatementOptions): object {
  return Object.assign(new (Result as new (...options: unknown[]) => object)(rowMode, types), set);
}

function toPgResults(sets: ResultSet[], options: StatementOptions): object {
  if (sets.length === 1) return toPgResult(sets[0] as ResultSet, options);
  return sets.map((set) => toPgResult(set, options));
}

export class PostgresConnection implements DriverConnection {
  readonly releaseSavepoint = "RELEASE SAVEPOINT";
  readonly selectOne = "SELECT 1";
  readonly canKeep = canKeep;
  sessionChanged = false;
  readonly #client: Client;
  readonly #wire: Wire;
  readonly #exchange: Exchange;
  readonly #statements: NamedStatements;
  readonly #cancelAddress: NetConnectOpts;
  readonly #owesAnswer: () => boolean;
  #identity: Identity | undefined = undefined;
  /** pgjdbc's `readOnlyMode=transaction`. */
  readonly #beginsReadOnly: boolean | undefined;
  /** What the next `initialize` does first. */
  #firstStep: "identify" | "reset" | undefined;
  #hasSqlPrepared = false;
  #lastSql = "";
  /** Set from an error until the server has said what became of the transaction. */
  #afterReady: (() => void)[] | undefined = undefined;

  constructor(raw: object, request: ConnectRequest) {
    const client = (this.#client = raw as Client);
    const { connection } = client;
    const wire = (this.#wire = new Wire(connection.stream, request, (signal) => this.cancel(signal)));
    this.#exchange = new Exchange(client, wire);
    this.#statements = new NamedStatements(request, (message) => this.#exchange.add(message));
    this.#owesAnswer = followPortals(connection, () => wire.markAnswered());
    this.#beginsReadOnly = request.target.options?.readOnlyTransactions as boolean | undefined;
    this.#firstStep = request.pooler === "transaction" ? undefined : "identify";
    const { host, port } = request.host;
    // The name may resolve to another server next time.
    const { remoteAddress } = wire.socket;
    this.#cancelAddress = remoteAddress
      ? { host: remoteAddress, port }
      : { path: `${host}/.s.PGSQL.${port}` };

    // pg's timer would fail whichever statement runs when it fires, and leave it running.
    const { connectionParameters } = raw as { connectionParameters: { query_timeout?: unknown } };
    if (connectionParameters.query_timeout) {
      request.warn?.("pg.defaults.query_timeout is ignored; set the pool's queryTimeout");
      connectionParameters.query_timeout = false;
    }

    client.on("error", (error) => wire.lose(error));
    wire.onEnd.add(() => this.#onReady());
    // A function may set anything. The server reports some of it, and also undoes a SET LOCAL aloud.
    connection.on("parameterStatus", () => this.#onSet());
    connection.on("errorMessage", () => this.#onError());
    connection.on("commandComplete", ({ text }: { text: string }) => this.#onTag(text));
  }

  get raw(): unknown {
    return this.#client;
  }

  get transactionState(): TransactionState {
    return STATES[this.#client.getTransactionStatus() ?? "I"];
  }

  #onError(): void {
    if (RUNS_CODE.test(this.#lastSql)) this.sessionChanged = this.#statements.hasRunCode = true;
    if (this.#wire.end || this.#afterReady) return;
    this.#afterReady = [];
    this.#client.connection.once("readyForQuery", () => this.#onReady());
  }

  #onReady(): void {
    const waiting = this.#afterReady;
    this.#afterReady = undefined;
    if (waiting) for (const resume of waiting) resume();
  }

  #onSet(): void {
    if (!LOCAL_SET.test(this.#lastSql)) this.sessionChanged = true;
  }

  #onTag(tag: string): void {
    if (tag === "DISCARD ALL" || tag === "DEALLOCATE ALL") {
      this.#statements.clear();
      this.#hasSqlPrepared = false;
    }
    if (!CHANGING_TAG.test(tag)) return;
    if (tag === "PREPARE") this.#hasSqlPrepared = true;
    if (tag === "DO" || tag === "CALL") this.#statements.hasRunCode = true;
    this.#onSet();
  }

  #note(sql: string): void {
    this.sessionChanged ||= HIDDEN_CHANGE.test(sql);
    this.#lastSql = sql;
  }

  execute(sql: string, params?: QueryParameters, mode: StatementMode = "plain"): Promise<QueryResult> {
    return this.#send(sql, params, mode, DEFAULTS, toQueryResult);
  }

  executeRaw(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    options: StatementOptions,
  ): Promise<unknown> {
    return this.#send(sql, params, mode, options, toPgResults);
  }

  /** One of the pool's own statements. Its values come as text. */
  readonly #rows = async (sql: string): Promise<Row[]> =>
    (await this.#send(sql, undefined, "plain", OWN, toQueryResult)).rows;

  #send<R>(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    options: StatementOptions,
    convert: (sets: ResultSet[], options: StatementOptions) => R,
  ): Promise<R> {
    return new Promise((resolve, reject) => {
      const exchange = this.#exchange;
      const { binary, queryMode } = options;
      const values = sql === "" ? undefined : toValues(params);
      const types = Array.isArray(options.types) ? options.types : undefined;
      const named = mode === "cached" && !types && !binary ? this.#statements.take(sql) : undefined;
      const wasReady = named?.isReady === true;
      const isExtended = !!values?.length || !!named || queryMode === "extended" || exchange.isChaining;
      const reply = new Reply(options.types ?? this.#client, options.rowMode === "array");

      if (isExtended) {
        if (!wasReady) exchange.add(serialize.parse({ text: sql, name: named?.name, types }));
        exchange.add(serialize.bind({ statement: named?.name, values, binary }));
        if (named?.fields) reply.setFields(copyFields(named.fields));
        else exchange.add(DESCRIBE);
        exchange.add(EXECUTE);
      } else {
        exchange.add(serialize.query(sql));
      }

      const succeed = (): void => {
        if (named) this.#statements.onSuccess(sql, named, (reply.sets[0] as ResultSet).fields);
        resolve(convert(reply.sets, options));
      };
      const fail = (error: unknown): void => {
        if (named) this.#statements.onFailure(sql, named, error);
        if (wasReady && !reply.isBound) noteUnbound(error);
        reject(error);
      };
      this.#note(sql);
      exchange.send({ sql, values, isExtended, reply, succeed, fail }, options !== OWN);
    });
  }

  /** One Parse, and one Sync at the end, so the server skips the rows behind one that fails. */
  executeBatch(sql: string, rows: readonly QueryParameters[]): Promise<number> {
    return new Promise((resolve, fail) => {
      const exchange = this.#exchange;
      const binds = rows.map((row) => serialize.bind({ values: toValues(row) }));
      const reply = new Reply(this.#client, false);
      const succeed = (): void => resolve(reply.sets.reduce((sum, { rowCount }) => sum + (rowCount ?? 0), 0));
      exchange.add(serialize.parse({ text: sql }));
      for (const bind of binds) {
        exchange.add(bind);
        exchange.add(EXECUTE);
      }
      this.#note(sql);
      exchange.send({ sql, values: undefined, isExtended: true, reply, succeed, fail }, true);
    });
  }

  isPrepared(sql: string): boolean {
    return this.#statements.has(sql);
  }

  forget(sql: string): void {
    this.#statements.close(sql);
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
      if (this.#afterReady) await new Promise<void>((resolve) => this.#afterReady?.push(resolve));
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

  share(send: () => Promise<void>): Promise<void> {
    return this.#exchange.gather("independent", send);
  }

  chain(send: () => Promise<void>): Promise<void> {
    return this.#exchange.gather("chained", send);
  }

  async begin({ isolation, readOnly = this.#beginsReadOnly }: TransactionMode): Promise<void> {
    await this.execute(`BEGIN${characteristics({ isolation, readOnly })}`);
  }

  async commit(): Promise<void> {
    await this.execute("COMMIT");
  }

  async rollback(): Promise<void> {
    await this.execute("ROLLBACK");
  }

  async setUp(baseline: Baseline): Promise<boolean | undefined> {
    const [isWritable] = await this.#exchange.gather("independent", () =>
      Promise.all([this.isWritable().catch(() => undefined), this.initialize(baseline)]),
    );
    return isWritable;
  }

  /** One round trip. Each step is a text of its own, as `initSql` may end in a comment or refuse a transaction. */
  async initialize({ schema, isolation, readOnly, initSql }: Baseline): Promise<void> {
    const firstStep = this.#firstStep;
    const mode = characteristics({ isolation, readOnly: readOnly || undefined });
    const steps: string[] = [];
    if (firstStep === "reset") steps.push(RESET_SESSION + (this.#hasSqlPrepared ? "; DEALLOCATE ALL" : ""));
    if (schema) steps.push(`SET search_path TO ${escapeIdentifier(schema)}`);
    if (initSql) steps.push(initSql);
    if (mode) steps.push(`SET SESSION CHARACTERISTICS AS TRANSACTION${mode}`);
    this.#firstStep = undefined;
    await this.#exchange.gather("independent", () =>
      Promise.all([firstStep === "identify" && this.#identify(), ...steps.map((sql) => this.#rows(sql))]),
    );
    this.sessionChanged = false;
  }

  /** A pooler makes up the process id of its handshake. A compatible server may lack the function. */
  async #identify(): Promise<void> {
    const [rows, identity] = await Promise.all([
      this.#rows("SELECT pg_catalog.pg_backend_pid() AS pid").catch(() => undefined),
      readIdentity(this.#rows),
    ]);
    if (rows) this.#statements.isDirect = rows[0]?.pid === String(this.#client.processID);
    if (this.#statements.isDirect) this.#identity = identity;
  }

  reset(): Promise<boolean> {
    this.#firstStep = "reset";
    return Promise.resolve(true);
  }

  async ping(): Promise<void> {
    await this.#rows("");
  }

  async isWritable(): Promise<boolean> {
    const rows = await this.#rows(
      "SELECT reset_val = 'off' AND NOT pg_catalog.pg_is_in_recovery() AS writable " +
        "FROM pg_catalog.pg_settings WHERE name = 'default_transaction_read_only'",
    );
    return rows[0]?.writable === "t";
  }

  async describeServer(): Promise<ServerInfo> {
    const rows = await this.#rows(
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

  traffic(): Traffic {
    return this.#wire.traffic();
  }

  async inspect(others: readonly PostgresConnection[]): Promise<ServerView[]> {
    const identities = others.map((other) => (other.#statements.isPooled ? undefined : other.#identity));
    if (!identities.some(Boolean)) return [];
    await this.initialize({});
    const asker = this.#identity;
    if (!asker) return [];
    const activity = await readActivity(this.#rows);
    return others.map((other, index) => {
      const session = identities[index];
      return session ? viewOf(session, other.#owesAnswer(), asker, activity) : "unknown";
    });
  }

  async terminate(other: PostgresConnection): Promise<void> {
    if (other.#identity) await terminateSession(this.#rows, other.#identity);
  }

  /** A cancel stops one statement or chain, and the server would go on with the rest of a batch. */
  async cancel(signal: AbortSignal): Promise<void> {
    let left = this.#wire.pending - this.#exchange.chainedBehind;
    do await sendCancel(this.#cancelAddress, this.#client, signal);
    while (--left > 0);
  }

  close(): Promise<void> {
    return this.#wire.close(() => this.#client.end(ignore));
  }

  destroy(reason?: Error): void {
    this.#wire.destroy(reason);
  }
}
