import { ignore } from "../../errors";
import type { Isolation } from "../../settings";
import type { SqlFacts } from "../../sql/facts";
import { factsOf, factsUnder } from "../../sql/facts";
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
import type { Wire } from "../wire";
import type { Batch, BatchConnection } from "./batch/batch";
import { cancelStatement, noteAcceptedLogin } from "./cancel";
import { Channel } from "./channel";
import { noteFailedCode } from "./errors";
import type { Callback, Client, Header, Outcome, Row, StatementKey, ValueOptions } from "./internals";
import { AUTOCOMMIT, NO_BACKSLASH_ESCAPES } from "./internals";
import { isWritableBy, READ_ONLY_VARIABLES, showVariables } from "./login/login-facts";
import { SessionSetup } from "./login/session-setup";
import { SessionState } from "./session-state";
import type { RawResult } from "./values/results";
import { correctInsertIds, negativeInsertIds, toRawResult, toResult } from "./values/results";
import { sendRaw } from "./values/value-options";

const NO_OPTIONS = {};

/**
 * One MySQL or MariaDB session, as the pool sees it. It runs the borrower's statements on a `Channel`, and keeps the
 * list of prepared statements. `SessionState` tracks what the statements change, and `SessionSetup` undoes those
 * changes.
 */
export class MysqlConnection implements DriverConnection {
  readonly releaseSavepoint = "RELEASE SAVEPOINT";
  readonly selectOne = "SELECT 1";
  /** Only set with `rewriteBatchedStatements=true`. Without it, the pool runs a batch row by row. */
  readonly executeBatch?: (
    sql: string,
    rows: readonly QueryParameters[],
    facts?: SqlFacts,
  ) => Promise<number>;
  readonly #client: Client;
  readonly #wire: Wire;
  readonly #channel: Channel;
  readonly #setup: SessionSetup;
  readonly #state: SessionState;
  /**
   * Maps each prepared SQL text to its keys in mysql2's statement cache. One text can have several keys, because mysql2
   * prepares the text separately for each combination of `nestTables` and `rowsAsArray`.
   */
  readonly #prepared = new Map<string, StatementKey[]>();
  /** The `executeBatch` call in progress. The next ordinary statement, such as COMMIT, closes the batch. */
  #batch: Batch | undefined;
  #mayHaveLeftDatabase = false;
  /** True while `share` is sending several pipelined statements in one socket write. */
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
    this.#state = new SessionState(channel);
    if (!channel.request.target.options?.rewritesBatches) return;
    this.executeBatch = (sql, rows, facts = factsOf(sql, "mysql")) => this.#batchFor(sql, facts).send(rows);
  }

  get raw(): unknown {
    return this.#client;
  }

  get transactionState(): TransactionState {
    return this.#state.transaction;
  }

  get sessionChanged(): boolean {
    return this.#state.hasChanged;
  }

  get rollbackWasPartial(): boolean {
    return this.#state.rollbackWasPartial;
  }

  get mustReset(): boolean {
    return !(this.#client.serverStatus & AUTOCOMMIT);
  }

  get backslashEscapes(): boolean {
    return !(this.#client.serverStatus & NO_BACKSLASH_ESCAPES);
  }

  get isIdentified(): boolean {
    return this.#channel.isDirect;
  }

  execute(
    sql: string,
    params?: QueryParameters,
    mode: StatementMode = "plain",
    facts: SqlFacts = factsOf(sql, "mysql"),
  ): Promise<QueryResult> {
    this.#closeBatch();
    return this.#run(sql, mode === "plain" ? params : (params ?? []), mode, NO_OPTIONS, facts, toResult);
  }

  executeRaw(
    sql: string,
    params: unknown,
    mode: StatementMode,
    options: object,
    facts: SqlFacts = factsOf(sql, "mysql"),
  ): Promise<RawResult> {
    this.#closeBatch();
    return this.#run(sql, params, mode, options, facts, toRawResult);
  }

  /** Runs one of the borrower's statements. `shape` converts mysql2's result into the value to resolve with. */
  #run<R>(
    sql: string,
    params: unknown,
    mode: StatementMode,
    options: ValueOptions,
    given: SqlFacts,
    shape: (outcome: RawResult[0], fields: RawResult[1]) => R,
  ): Promise<R> {
    // The SQL 'it\'s; that\'s' is one literal if backslashes escape quotes, and several statements if they do not. The
    // default analysis assumes the worse case, which causes a session reset. If this session is known to use backslash
    // escapes, analyse the SQL again under that setting, to avoid the reset.
    const knowsMore = given.dependsOnEscapes && !this.#client.config.noBackslashEscapes;
    const facts = knowsMore ? factsUnder(sql, "mysql", true) : given;
    return this.#wire.call((resolve, reject) => {
      const channel = this.#channel;
      const statusBefore = this.#client.serverStatus;
      // `fail` needs `command`, the return value of `sendRaw` below. mysql2 may invoke the callback before `sendRaw`
      // returns, so the callback delays `fail` by one microtask.
      const fail = async (error: Error): Promise<Error> => {
        if (command.statement && facts.runsCode) noteFailedCode(error);
        if (mode === "once" || (mode === "cached" && !command.statement)) this.forget(sql);
        await this.#state.afterFailure(facts, error, statusBefore);
        return error;
      };
      const callback: Callback = (reported, outcome, fields) => {
        if (!reported && !fields && facts.access === "read") channel.noteNoRows(command.sql);
        const error = channel.failureOf(reported);
        if (error) return void Promise.resolve(error).then(fail).then(reject);
        if (mode === "once") this.forget(sql);
        this.#afterSuccess(facts, outcome);
        const doubtful = negativeInsertIds(outcome as Outcome, fields);
        if (!doubtful) return resolve(shape(outcome as Outcome, fields));
        const corrected = correctInsertIds(doubtful, [sql, params], channel.query);
        resolve(corrected.then(() => shape(outcome as Outcome, fields)));
      };
      const method = mode === "plain" ? "query" : "execute";
      const command = sendRaw(this.#client, method, sql, params, options, callback);
      if (mode !== "plain") this.#remember(sql, command.sql, options);
      // Each server reply overwrites mysql2's status flags. In a pipeline, later replies are parsed before this
      // statement's callback runs. So read the flags earlier, on the statement's "end" event.
      if (this.#isSharing) command.on("end", this.#state.readStatus);
    });
  }

  #afterSuccess(facts: SqlFacts, outcome?: unknown): void {
    this.#state.afterSuccess(facts, outcome);
    if (!facts.switchesDatabase) return;
    this.#mayHaveLeftDatabase = true;
    // The statement may have switched databases. A prepared statement stays bound to the database that it was prepared
    // in, so close them all; they are prepared again on their next use.
    for (const sql of this.#prepared.keys()) this.forget(sql);
  }

  #batchFor(sql: string, facts: SqlFacts): Batch {
    if (this.#batch?.sql === sql) return this.#batch;
    this.#closeBatch();
    const { Batch } = require("./batch/batch") as typeof import("./batch/batch");
    const connection: BatchConnection = {
      run: (text, values) =>
        this.#run(text, values, "cached", NO_OPTIONS, facts, (outcome, fields) => ({
          outcome: outcome as Outcome,
          rowCount: toResult(outcome, fields).rowCount,
        })),
      isPrepared: (text) => this.isPrepared(text),
      forget: (text) => this.forget(text),
      isInTransaction: () => this.transactionState === "open",
      query: this.#channel.query,
    };
    return (this.#batch = new Batch(connection, sql));
  }

  #closeBatch(): void {
    this.#batch?.close();
    this.#batch = undefined;
  }

  rawAcknowledgement(): RawResult {
    const { serverStatus } = this.#client;
    const counts = { fieldCount: 0, affectedRows: 0, changedRows: 0, insertId: 0, warningStatus: 0 };
    return [{ ...counts, info: "", serverStatus } as Header, undefined];
  }

  track<R>(sql: string, work: () => Promise<R>, facts: SqlFacts = factsOf(sql, "mysql")): Promise<R> {
    const statusBefore = this.#client.serverStatus;
    const done = this.#channel.callUntilEnd<R>((resolve, reject) => void work().then(resolve, reject));
    return this.#follow(facts, statusBefore, done);
  }

  /** Awaits a statement that was not sent through `#run`, such as a stream, and records its effects on the session. */
  async #follow<R>(facts: SqlFacts, statusBefore: number, done: Promise<R>): Promise<R> {
    try {
      const result = await done;
      this.#afterSuccess(facts, result);
      return result;
    } catch (error) {
      await this.#state.afterFailure(facts, error, statusBefore);
      throw error;
    }
  }

  async *stream(
    sql: string,
    params: QueryParameters | undefined,
    facts: SqlFacts = factsOf(sql, "mysql"),
  ): AsyncGenerator<Row[], void> {
    const { readPages } = require("./row-pump") as typeof import("./row-pump");
    const statusBefore = this.#client.serverStatus;
    // Record the statement's outcome even if the consumer stops iterating early. The statement may still fail with a
    // deadlock, and a deadlock rolls back the transaction.
    yield* readPages(this.#channel, sql, params, (done) =>
      this.#follow(facts, statusBefore, done).catch(ignore),
    );
  }

  isPrepared(sql: string): boolean {
    return this.#prepared.has(sql);
  }

  /**
   * Records a prepared statement's key in mysql2's cache. `forget` needs the key to close the statement. `sent` is the
   * SQL as mysql2 sent it, with each named placeholder replaced by `?`.
   */
  #remember(sql: string, sent: string, { nestTables, rowsAsArray }: ValueOptions): void {
    const keys = this.#prepared.get(sql);
    const isSame = (key: StatementKey): boolean =>
      key.sql === sent && key.nestTables === nestTables && key.rowsAsArray === rowsAsArray;
    if (!keys) this.#prepared.set(sql, [{ sql: sent, nestTables, rowsAsArray }]);
    else if (!keys.some(isSame)) keys.push({ sql: sent, nestTables, rowsAsArray });
  }

  forget(sql: string): void {
    const keys = this.#prepared.get(sql) ?? [{ sql }];
    this.#prepared.delete(sql);
    if (!this.#wire.end) for (const key of keys) this.#client.unprepare(key);
  }

  share(send: () => Promise<void>): Promise<void> {
    const { socket } = this.#wire;
    socket.cork();
    this.#isSharing = true;
    try {
      return send();
    } finally {
      this.#isSharing = false;
      // mysql2 writes the first statement at once, and the others in a `nextTick` callback that is already queued.
      // Uncork the socket after that callback, so that all the statements leave in one write.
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
    // Ask for both variables: old servers have only `tx_isolation`, and MySQL 8 has only `transaction_isolation`.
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
    this.#state.markClean();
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
    const { inspect } = require("./activity") as typeof import("./activity");
    const channels = others.map((other) => other.#channel);
    return inspect(this.#channel, channels);
  }

  cancel(signal: AbortSignal): Promise<void> {
    this.#batch?.cancel();
    return this.#channel.cancel(signal);
  }

  close(): Promise<void> {
    return this.#channel.close();
  }

  destroy(): void {
    this.#wire.destroy();
  }
}
