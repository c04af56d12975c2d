import type { Isolation } from "../../settings";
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
import { withRealTicks } from "../real-ticks";
import { hasInnerSemicolon, isDataStatement, isOneDataStatement } from "../sql-text";
import type { Wire } from "../wire";
import { inspect } from "./activity";
import { cancelStatement, noteAcceptedLogin } from "./cancel";
import { Channel } from "./channel";
import { classifyStatementError, isParseError } from "./errors";
import type { Callback, Client, Header, Outcome, Row, StatementKey, ValueOptions } from "./internals";
import { AUTOCOMMIT, IN_TRANSACTION, keepEscaping, MULTI_STATEMENTS, SESSION_CHANGED } from "./internals";
import { isWritableBy, READ_ONLY_VARIABLES, showVariables } from "./login/login-facts";
import type { RawResult } from "./values/results";
import { correctInsertIds, negativeInsertIds, toRawResult, toResult } from "./values/results";
import { RowReader } from "./row-reader";
import { SessionSetup } from "./login/session-setup";
import {
  HIDDEN_CHANGE,
  IMPLICIT_COMMIT,
  isParsedWhole,
  NEXT_TRANSACTION,
  ROLLBACK,
  TRACKED,
  USE,
} from "./sql";
import { sendRaw } from "./values/value-options";

const NO_OPTIONS = {};

export class MysqlConnection implements DriverConnection {
  readonly releaseSavepoint = "RELEASE SAVEPOINT";
  readonly selectOne = "SELECT 1";
  rollbackWasPartial = false;
  readonly #client: Client;
  readonly #wire: Wire;
  readonly #channel: Channel;
  readonly #setup: SessionSetup;
  /** mysql2 prepares a text once for each form of its rows. */
  readonly #prepared = new Map<string, StatementKey[]>();
  #hasChanged = false;
  #hasSetNextTransaction = false;
  #mayHaveLeftDatabase = false;
  #isAborted = false;
  #isSharing = false;

  static async open(request: ConnectRequest): Promise<MysqlConnection> {
    const channel = await Channel.open(request, cancelStatement);
    noteAcceptedLogin(request.target);
    return new MysqlConnection(channel);
  }

  private constructor(channel: Channel) {
    this.#channel = channel;
    this.#client = channel.client;
    this.#wire = channel.wire;
    this.#setup = new SessionSetup(channel);
  }

  get raw(): unknown {
    return this.#client;
  }

  get transactionState(): TransactionState {
    if (this.#isAborted) return "aborted";
    return this.#client.serverStatus & IN_TRANSACTION ? "open" : "idle";
  }

  get sessionChanged(): boolean {
    return this.#hasChanged || this.#hasSetNextTransaction;
  }

  get mustReset(): boolean {
    return !(this.#client.serverStatus & AUTOCOMMIT);
  }

  get isIdentified(): boolean {
    return this.#channel.isDirect;
  }

  execute(sql: string, params?: QueryParameters, mode: StatementMode = "plain"): Promise<QueryResult> {
    return this.#run(sql, mode === "plain" ? params : (params ?? []), mode, NO_OPTIONS, toResult);
  }

  executeRaw(sql: string, params: unknown, mode: StatementMode, options: object): Promise<RawResult> {
    return this.#run(sql, params, mode, options, toRawResult);
  }

  #run<R>(
    sql: string,
    params: unknown,
    mode: StatementMode,
    options: ValueOptions,
    shape: (outcome: RawResult[0], fields: RawResult[1]) => R,
  ): Promise<R> {
    return new Promise((resolve, reject) => {
      const client = this.#client;
      const before = client.serverStatus;
      const callback: Callback = (error, outcome, fields) => {
        this.#wire.pending--;
        if (mode === "once" || (error && mode === "cached")) {
          void Promise.resolve().then(() => (mode === "once" || !command.statement) && this.forget(sql));
        }
        if (error) return void this.#afterFailure(sql, error, before).then(() => reject(error));
        this.#afterSuccess(sql, outcome);
        if (!fields && ROLLBACK.test(sql)) this.rollbackWasPartial = (outcome as Header).warningStatus > 0;
        const doubtful = negativeInsertIds(outcome as Outcome, fields);
        if (!doubtful) return resolve(shape(outcome as Outcome, fields));
        const corrected = correctInsertIds(doubtful, [sql, params], this.#channel.query);
        resolve(corrected.then(() => shape(outcome as Outcome, fields)));
      };
      const command = sendRaw(client, mode === "plain" ? "query" : "execute", sql, params, options, callback);
      this.#wire.pending++;
      if (mode !== "plain") this.#remember(sql, command.sql, options);
      // In a pipeline the status has moved on by the time of the callback.
      if (this.#isSharing) command.on("end", this.#readStatus);
    });
  }

  rawAcknowledgement(): RawResult {
    const { serverStatus } = this.#client;
    const counts = { fieldCount: 0, affectedRows: 0, changedRows: 0, insertId: 0, warningStatus: 0 };
    return [{ ...counts, info: "", serverStatus } as Header, undefined];
  }

  isPrepared(sql: string): boolean {
    return this.#prepared.has(sql);
  }

  #remember(sql: string, sent: string, { nestTables, rowsAsArray }: ValueOptions): void {
    const keys = this.#prepared.get(sql);
    const isSame = (key: StatementKey): boolean =>
      key.sql === sent && key.nestTables === nestTables && key.rowsAsArray === rowsAsArray;
    if (!keys) this.#prepared.set(sql, [{ sql: sent, nestTables, rowsAsArray }]);
    else if (!keys.some(isSame)) keys.push({ sql: sent, nestTables, rowsAsArray });
  }

  readonly #readStatus = (): void => {
    if (this.#client.serverStatus & SESSION_CHANGED) this.#hasChanged = true;
    keepEscaping(this.#client);
  };

  /** Unless the login allowed several statements, a semicolon is in a literal or a comment. */
  #isOneDataStatement(sql: string): boolean {
    return this.#client.config.clientFlags & MULTI_STATEMENTS
      ? isOneDataStatement(sql)
      : isDataStatement(sql);
  }

  /** An outcome that was streamed, and so is not given, may have been several results. */
  #afterSuccess(sql: string, outcome: unknown = []): void {
    this.#readStatus();
    this.#isAborted = false;
    if (HIDDEN_CHANGE.test(sql)) this.#hasChanged = true;
    if (this.#client.serverStatus & IN_TRANSACTION) this.#hasSetNextTransaction = false;
    if (this.#isOneDataStatement(sql)) return;
    if (NEXT_TRANSACTION.test(sql)) this.#hasSetNextTransaction = true;
    else if (!TRACKED.test(sql) && !isDataStatement(sql)) this.#hasChanged = true;
    if (USE.test(sql)) {
      this.#mayHaveLeftDatabase = true;
      // A statement stays with the database that it was prepared in. mysql2 prepares it again when asked.
      for (const prepared of this.#prepared.keys()) this.forget(prepared);
    }
    // Of several results only the last leaves its status behind.
    if (Array.isArray(outcome) && hasInnerSemicolon(sql)) this.#hasChanged = true;
  }

  /** An error packet carries no status, so it is fetched where the error may have moved it. */
  async #afterFailure(sql: string, error: unknown, before: number): Promise<void> {
    if (classifyStatementError(error) === "lost") this.#wire.lose(error);
    const isData = this.#isOneDataStatement(sql);
    const hasNotRun = isParseError(error) && isParsedWhole(sql);
    if (!(isData || hasNotRun) || HIDDEN_CHANGE.test(sql)) this.#hasChanged = true;
    if (this.#wire.end || (isData && (before & (IN_TRANSACTION | AUTOCOMMIT)) === AUTOCOMMIT)) return;
    await this.#channel.query("DO 0").catch((failure: unknown) => this.#wire.lose(failure));
    const hasEnded = before & ~this.#client.serverStatus & IN_TRANSACTION;
    if (hasEnded && !IMPLICIT_COMMIT.test(sql)) this.#isAborted = true;
  }

  async track<R>(sql: string, work: () => Promise<R>): Promise<R> {
    const before = this.#client.serverStatus;
    let onEnd!: () => void;
    const ended = new Promise<never>((_resolve, reject) => (onEnd = () => reject(this.#wire.end?.error)));
    this.#wire.onEnd.add(onEnd);
    this.#wire.pending++;
    try {
      const result = await Promise.race([work(), ended]);
      this.#afterSuccess(sql, result);
      return result;
    } catch (error) {
      await this.#afterFailure(sql, error, before);
      throw error;
    } finally {
      this.#wire.pending--;
      this.#wire.onEnd.delete(onEnd);
    }
  }

  forget(sql: string): void {
    const keys = this.#prepared.get(sql) ?? [{ sql }];
    this.#prepared.delete(sql);
    if (!this.#wire.end) for (const key of keys) this.#client.unprepare(key);
  }

  async *stream(sql: string, params: QueryParameters | undefined): AsyncGenerator<Row[], void> {
    const before = this.#client.serverStatus;
    const reader = new RowReader(this.#client, this.#wire, sql, params);
    try {
      for (let rows; (rows = await reader.read());) yield rows;
    } finally {
      // Rows that nobody reads may end in a deadlock too.
      const failure = await this.#abandon(sql, reader);
      if (failure) await this.#afterFailure(sql, failure.error, before);
      else this.#afterSuccess(sql);
    }
  }

  async #abandon(sql: string, reader: RowReader): ReturnType<RowReader["discard"]> {
    let stopping: Promise<void> | undefined;
    const stop = (): void => {
      // Parsing a flood of rows would hold up each step of the cancel's login.
      this.#client.pause();
      stopping = this.cancel(AbortSignal.timeout(10_000)).then(
        () => this.#client.resume(),
        (error: unknown) => this.#wire.lose(error),
      );
    };
    const failure = await reader.discard(sql, stop);
    await stopping;
    return failure;
  }

  share(send: () => Promise<void>): Promise<void> {
    const { socket } = this.#wire;
    socket.cork();
    this.#isSharing = true;
    try {
      return send();
    } finally {
      this.#isSharing = false;
      // mysql2 writes all but the first statement in a tick of its own, which is queued by now.
      withRealTicks(() => process.nextTick(() => socket.uncork()));
    }
  }

  async begin({ isolation, readOnly }: TransactionMode): Promise<void> {
    if (isolation) await this.execute(`SET TRANSACTION ISOLATION LEVEL ${isolation}`);
    await this.execute(
      `START TRANSACTION${readOnly === undefined ? "" : readOnly ? " READ ONLY" : " READ WRITE"}`,
    );
  }

  async currentIsolation(): Promise<Isolation> {
    // Old servers have only the second name, and MySQL 8 has only the first.
    const variables = await showVariables(this.#channel.query, ["transaction_isolation", "tx_isolation"]);
    return String(Object.values(variables)[0]).replace("-", " ") as Isolation;
  }

  async commit(): Promise<void> {
    await this.execute("COMMIT");
  }

  async rollback(): Promise<void> {
    await this.execute("ROLLBACK");
  }

  async initialize(baseline: Baseline): Promise<void> {
    await this.#setup.apply(baseline);
    this.#hasChanged = this.#hasSetNextTransaction = false;
  }

  async setUp(baseline: Baseline): Promise<boolean | undefined> {
    await this.initialize(baseline);
    return this.#channel.facts.isWritable;
  }

  reset(): Promise<boolean> {
    this.#prepared.clear();
    const done = this.#setup.reset(this.#mayHaveLeftDatabase);
    this.#mayHaveLeftDatabase = false;
    return done;
  }

  ping(): Promise<void> {
    return this.#channel.ping();
  }

  async isWritable(): Promise<boolean> {
    const { facts, query } = this.#channel;
    const atLogin = this.#setup.isDone ? undefined : facts.isWritable;
    const isWritable = atLogin ?? isWritableBy(await showVariables(query, READ_ONLY_VARIABLES));
    if (isWritable === undefined) throw new Error("the server has no read_only variable to tell its role by");
    return isWritable;
  }

  async describeServer(): Promise<ServerInfo> {
    const { query } = this.#channel;
    const [row] = await query("SELECT VERSION() AS version");
    const limits = await showVariables(query, ["max_connections", "wait_timeout"]).catch((): Row => ({}));
    return {
      version: String(row?.version),
      tls: this.#wire.tlsProtocol,
      maxConnections: Number(limits.max_connections) || undefined,
      idleTimeout: Number(limits.wait_timeout) * 1000 || undefined,
    };
  }

  traffic(): Traffic {
    return this.#wire.traffic();
  }

  inspect(others: readonly MysqlConnection[]): Promise<ServerView[]> {
    const channels = others.map((other) => other.#channel);
    return inspect(this.#channel, channels);
  }

  cancel(signal: AbortSignal): Promise<void> {
    return cancelStatement(this.#channel, signal);
  }

  close(): Promise<void> {
    return this.#channel.close();
  }

  destroy(): void {
    this.#wire.destroy();
  }
}
