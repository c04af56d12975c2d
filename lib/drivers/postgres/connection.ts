import type { NetConnectOpts } from "node:net";
import { DbPoolError, ignore } from "../../errors";
import type { Isolation } from "../../settings";
import type { SqlFacts } from "../../sql/facts";
import { factsOf } from "../../sql/facts";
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
import { Exchange } from "./statements/exchange";
import type { Client, Row } from "./internals";
import { toValues } from "./internals";
import { reportedSettings } from "./login";
import { NamedStatements } from "./statements/named-statements";
import * as own from "./own-statements";
import type { StatementOptions } from "./statements/results";
import { toPgResult, toPgResults, toQueryResult } from "./statements/results";
import { SessionChanges } from "./session-changes";
import { StatementRunner } from "./statements/statement-runner";
import { Submittables } from "./submittables";

export type { StatementOptions } from "./statements/results";

const STATES = { I: "idle", T: "open", E: "failed" } as const;
const NO_OPTIONS: StatementOptions = {};

const read = (sql: string): SqlFacts => factsOf(sql, "postgres");

/**
 * The `DriverConnection` for PostgreSQL: one session, on a logged-in pg client. The work is split among helpers:
 * - `StatementRunner` builds the protocol messages for a statement, and `Portal` does so for a stream.
 * - `Exchange` sends the messages, and matches each answer to its request.
 * - `SessionChanges` detects when the session needs a reset.
 */
export class PostgresConnection implements DriverConnection {
  readonly releaseSavepoint = "RELEASE SAVEPOINT";
  readonly selectOne = "SELECT 1";
  readonly #client: Client;
  readonly #request: ConnectRequest;
  readonly #wire: Wire;
  readonly #exchange: Exchange;
  readonly #statements: NamedStatements;
  readonly #runner: StatementRunner;
  readonly #changes: SessionChanges;
  readonly #submittables: Submittables;
  readonly #cancelAddress: NetConnectOpts;
  #identity: Identity | undefined = undefined;
  /**
   * True if this connection still has to query the process id of its server session. With `pooler=transaction` the
   * query is never made, because each statement may run in a different session.
   */
  #needsIdentity: boolean;
  /** True if the cancel key received at login belongs to another client's session. Some proxies forward such keys. */
  #hasForeignKey = false;

  constructor(raw: object, request: ConnectRequest) {
    const client = (this.#client = raw as Client);
    const wire = (this.#wire = new Wire(client.connection.stream, request, (signal) => this.cancel(signal)));
    const exchange = (this.#exchange = new Exchange(client, wire));
    this.#request = request;
    this.#statements = new NamedStatements(request, (message) => exchange.add(message));
    this.#runner = new StatementRunner(client, wire, exchange, this.#statements);
    this.#changes = new SessionChanges(client.connection, this.#statements);
    this.#submittables = new Submittables(client, wire);
    this.#needsIdentity = request.pooler !== "transaction";
    client.on("error", (error) => wire.lose(error));

    // Send cancel requests to the IP address of this socket. A new DNS lookup could return a different server.
    const { host, port } = request.host;
    const { remoteAddress } = wire.socket;
    this.#cancelAddress = remoteAddress
      ? { host: remoteAddress, port }
      : { path: `${host}/.s.PGSQL.${port}` };

    // Disable pg's `query_timeout`. That timeout only rejects the promise, and leaves the statement running on the
    // server.
    if (client.connectionParameters.query_timeout) {
      request.warn?.("pg.defaults.query_timeout is ignored; set the pool's queryTimeout");
      client.connectionParameters.query_timeout = false;
    }
  }

  get raw(): unknown {
    return this.#client;
  }

  get transactionState(): TransactionState {
    return STATES[this.#client.getTransactionStatus() ?? "I"];
  }

  get sessionChanged(): boolean {
    return this.#changes.isChanged;
  }

  get backslashEscapes(): boolean {
    return reportedSettings.get(this.#client)?.get("standard_conforming_strings") === "off";
  }

  // A borrower's statements

  execute(
    sql: string,
    params?: QueryParameters,
    mode: StatementMode = "plain",
    facts: SqlFacts = read(sql),
  ): Promise<QueryResult> {
    this.#changes.noteStatement(facts);
    return this.#runner.run(sql, params, mode, facts, NO_OPTIONS, toQueryResult);
  }

  executeRaw(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    options: StatementOptions,
    facts: SqlFacts = read(sql),
  ): Promise<unknown> {
    this.#changes.noteStatement(facts);
    return this.#runner.run(sql, params, mode, facts, options, toPgResults);
  }

  rawAcknowledgement(command: string): unknown {
    return toPgResult({ command }, NO_OPTIONS);
  }

  executeBatch(sql: string, rows: readonly QueryParameters[], facts: SqlFacts = read(sql)): Promise<number> {
    this.#changes.noteStatement(facts);
    return this.#runner.runBatch(sql, rows);
  }

  track<R>(sql: string, work: () => Promise<R>, facts: SqlFacts = read(sql)): Promise<R> {
    this.#changes.noteStatement(facts);
    return this.#submittables.track(work);
  }

  async *stream(
    sql: string,
    params: QueryParameters | undefined,
    facts: SqlFacts = read(sql),
  ): AsyncGenerator<Row[], void> {
    this.#changes.noteStatement(facts);
    const { Portal } = require("./statements/portal") as typeof import("./statements/portal");
    const portal = new Portal(this.#exchange, this.#wire, this.#client, sql, toValues(params));
    try {
      for (let rows; (rows = await portal.read());) yield rows;
    } finally {
      await portal.close();
    }
  }

  share(send: () => Promise<void>): Promise<void> {
    return this.#exchange.gather("independent", send);
  }

  chain(send: () => Promise<void>): Promise<void> {
    return this.#exchange.gather("chained", send);
  }

  /**
   * Returns false for a statement with a date or time literal such as 'now'. The server evaluates such a literal only
   * once, when it parses the statement, so a cached statement would keep using the old time and time zone.
   */
  canKeep(sql: string): boolean {
    return !read(sql).hasTimeLiteral;
  }

  isPrepared(sql: string): boolean {
    return this.#statements.has(sql);
  }

  forget(sql: string): void {
    this.#statements.close(sql);
  }

  // Transactions

  async begin(mode: TransactionMode): Promise<void> {
    // The URL's `readOnlyMode=transaction` makes every transaction read-only, unless its caller says otherwise.
    const readOnly =
      mode.readOnly ?? (this.#request.target.options?.readOnlyTransactions as true | undefined);
    await this.execute(`BEGIN${own.characteristics({ isolation: mode.isolation, readOnly })}`);
  }

  async commit(): Promise<void> {
    await this.execute("COMMIT");
  }

  async rollback(): Promise<void> {
    await this.execute("ROLLBACK");
  }

  async currentIsolation(): Promise<Isolation> {
    const [row] = await this.#runOwn("SHOW transaction_isolation");
    return String(row?.transaction_isolation).toUpperCase() as Isolation;
  }

  // The pool's own work

  readonly #runOwn: own.OwnQuery = (sql) => {
    this.#changes.noteOwnStatement();
    return this.#runner.runOwn(sql);
  };

  /** Runs a query about the server. Call it outside a transaction. */
  readonly #ask: own.OwnQuery = (sql) => own.evenOnStandby(this.#runOwn, sql);

  async setUp(baseline: Baseline): Promise<boolean | undefined> {
    // Two settings show whether the server accepts writes: `in_hot_standby` and `default_transaction_read_only`.
    // PostgreSQL 14 and later send both at login, which saves a slow catalog query.
    const settings = reportedSettings.get(this.#client);
    const reports = [settings?.get("in_hot_standby"), settings?.get("default_transaction_read_only")];
    const reported = reports.includes(undefined) ? undefined : !reports.includes("on");
    const [isWritable] = await this.#exchange.gather("independent", () =>
      Promise.all([reported ?? this.isWritable().catch(() => undefined), this.initialize(baseline)]),
    );
    return isWritable;
  }

  initialize(baseline: Baseline): Promise<void> {
    return this.#establish(own.baselineSql(baseline));
  }

  async reset(): Promise<boolean> {
    await this.resetTo({});
    return true;
  }

  resetTo(baseline: Baseline): Promise<void> {
    return this.#establish([own.resetSql(this.#changes.hasSqlPrepared), ...own.baselineSql(baseline)]);
  }

  /** Runs the set-up statements in one round trip, and then marks the session as unchanged. */
  async #establish(statements: string[]): Promise<void> {
    await this.#exchange.gather("independent", () =>
      Promise.all([this.#needsIdentity && this.#identify(), ...statements.map(this.#runOwn)]),
    );
    this.#changes.isChanged = false;
  }

  /**
   * Detects whether this connection goes through a pooler such as PgBouncer. At login, the server sends the session's
   * process id, but a pooler usually sends a made-up id. So this method queries the real process id and compares the
   * two.
   */
  async #identify(): Promise<void> {
    this.#needsIdentity = false;
    const { processID } = this.#client;
    const identity = await readIdentity(this.#ask);
    const actualId = identity?.pid ?? (await own.readProcessId(this.#ask));
    if (actualId === undefined) return;
    this.#statements.isDirect = actualId === processID;
    if (actualId === processID) this.#identity = identity;
    else if (processID) this.#hasForeignKey = await own.hasSession(this.#ask, processID);
  }

  async ping(): Promise<void> {
    await this.#runOwn("");
  }

  isWritable(): Promise<boolean> {
    return own.readIsWritable(this.#ask);
  }

  async describeServer(): Promise<ServerInfo> {
    return { ...(await own.readServerInfo(this.#ask)), tls: this.#wire.tlsProtocol };
  }

  // The silence check

  traffic(): Traffic {
    return this.#wire.traffic();
  }

  get isIdentified(): boolean {
    return this.#identity !== undefined && !this.#statements.isPooled;
  }

  async inspect(others: readonly PostgresConnection[]): Promise<ServerView[]> {
    if (!others.some(({ isIdentified }) => isIdentified)) return [];
    if (this.#needsIdentity) await this.#identify();
    const asker = this.#identity;
    if (!asker) return [];
    const activity = await readActivity(this.#ask);
    return others.map((other) => {
      if (!other.#identity || !other.isIdentified) return "unknown";
      const awaitsAnswer = other.#exchange.awaitsAnswer || other.#submittables.awaitsAnswer;
      return viewOf(other.#identity, awaitsAnswer, asker, activity);
    });
  }

  async terminate(other: PostgresConnection): Promise<void> {
    if (other.#identity) await terminateSession(this.#ask, other.#identity);
  }

  // Ending

  /**
   * Cancels the running statement, using the cancel key that the server sent at login. Rejects at once if there is no
   * key, or if the key may belong to another client's session. A key that a pooler made up is safe, because the pooler
   * forwards the cancel request to the right session.
   */
  async cancel(signal: AbortSignal): Promise<void> {
    const { processID, secretKey } = this.#client;
    // `hasMoved` is true if a pooler has moved this connection to another server session since the login. The cancel
    // key still names the first session, which another client may now be using.
    const hasMoved = this.#statements.isDirect === true && this.#statements.isPooled;
    if (secretKey === null || (processID === 0 && secretKey === 0))
      throw new DbPoolError("CONNECTION_CLOSED", "the server gave no key with which to cancel a statement");
    if (this.#hasForeignKey || hasMoved)
      throw new DbPoolError("CONNECTION_CLOSED", "a cancel could stop another client's statement");
    const { sendCancel } = require("./cancel") as typeof import("./cancel");
    // One cancel request stops only the running statement, or the running pipelined transaction. The server then starts
    // the next request in the pipeline. So send one cancel for each of those requests.
    let left = this.#exchange.independentRequests;
    do await sendCancel(this.#request, this.#cancelAddress, { processID, secretKey }, signal);
    while (--left > 0);
  }

  close(): Promise<void> {
    return this.#wire.close(() => this.#client.end(ignore));
  }

  destroy(reason?: Error): void {
    this.#wire.destroy(reason);
  }
}
