import type { TLSSocket } from "node:tls";
import { DbPoolError, ignore } from "../../errors";
import { factsOf, type SqlFacts } from "../../sql/facts";
import type {
  Baseline,
  ConnectRequest,
  DriverConnection,
  QueryParameters,
  QueryResult,
  ServerInfo,
  StatementMode,
  Traffic,
  TransactionMode,
  TransactionState,
} from "../driver";
import { bindAlike, executeEach, executeMany } from "./batch";
import { Calls } from "./calls";
import { returningExactly } from "./numbers";
import type { OracleModule, RawConnection, RawResult, TypesHook } from "./oracledb";
import { isolationLevel, type Plan, Transaction } from "./transaction";
import { detach, fetchTypeHandler, toResult } from "./values";

const DEFAULT_PAGE_SIZE = 100;

/**
 * Quotes a schema name. An ordinary unquoted identifier is converted to upper case first, as Oracle would do. Any
 * other name keeps its case.
 */
function quoteSchema(schema: string): string {
  if (/^\p{L}[\p{L}\d_$#]*$/u.test(schema)) return `"${schema.toUpperCase()}"`;
  const name = /^"(.+)"$/s.exec(schema)?.[1] ?? schema;
  if (name.includes('"') || name.includes("\0")) {
    throw new DbPoolError("CONFIG_INVALID", "an Oracle schema name cannot hold a double quote or a NUL");
  }
  return `"${name}"`;
}

/**
 * @internal
 * One Oracle session as the pool sees it. It sends statements through `oracledb` and converts the results to plain
 * values. The `Calls` class handles cancelling and closing, and the `Transaction` class decides when to commit.
 */
export class OracleConnection implements DriverConnection {
  readonly raw: RawConnection;
  readonly selectOne = "SELECT 1 FROM DUAL";
  readonly isResettable = false;
  sessionChanged = false;

  readonly #oracledb: OracleModule;
  readonly #calls: Calls;
  readonly #transaction: Transaction;
  /** The options of every statement. They override the global settings of `oracledb`. */
  readonly #options: Record<string, unknown>;
  readonly #pageSize: number;

  constructor(oracledb: OracleModule, raw: RawConnection, request: ConnectRequest, usesDrcp: boolean) {
    const fetchArraySize = (request.target.options?.fetchArraySize as number | undefined) || undefined;
    this.raw = raw;
    this.#oracledb = oracledb;
    this.#calls = new Calls(raw, request, usesDrcp);
    this.#transaction = new Transaction(raw, this.#calls);
    this.#pageSize = fetchArraySize ?? DEFAULT_PAGE_SIZE;
    this.#options = {
      outFormat: oracledb.OUT_FORMAT_OBJECT,
      fetchTypeHandler: fetchTypeHandler(oracledb, request.types as TypesHook | undefined),
      dbObjectAsPojo: true,
      fetchArraySize,
      resultSet: false,
    };
  }

  get isOpen(): boolean {
    return this.#calls.isOpen;
  }

  get transactionState(): TransactionState {
    return this.#transaction.isOpen ? "open" : "idle";
  }

  async execute(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    facts: SqlFacts = factsOf(sql, "oracle"),
  ): Promise<QueryResult> {
    const plan = this.#transaction.plan(facts);
    const result = await this.#start(sql, params, plan, { keepInStmtCache: mode !== "once" });
    await this.#transaction.finish(plan);
    return toResult(result);
  }

  executeBatch(
    sql: string,
    rows: readonly QueryParameters[],
    facts: SqlFacts = factsOf(sql, "oracle"),
  ): Promise<number> {
    if (!changesRows(facts) || !bindAlike(rows))
      return executeEach(rows, (row) => this.execute(sql, row, "cached", facts));
    this.sessionChanged ||= facts.changesSession;
    return this.#calls.run(() => executeMany(this.raw, sql, rows));
  }

  forget(): void {
    // There is nothing to do: `oracledb` manages its own statement cache, and has no method for closing a single cached
    // statement.
  }

  async *stream(
    sql: string,
    params: QueryParameters | undefined,
    facts: SqlFacts = factsOf(sql, "oracle"),
  ): AsyncGenerator<Record<string, unknown>[], void> {
    const plan = this.#transaction.plan(facts);
    const { resultSet, implicitResults = [] } = await this.#start(sql, params, plan, { resultSet: true });
    try {
      for (let hasMore = true; resultSet && hasMore;) {
        const page = await this.#calls.run(async () => {
          const rows = await resultSet.getRows(this.#pageSize);
          await detach(this.#oracledb, rows);
          return rows;
        });
        hasMore = page.length === this.#pageSize;
        if (page.length > 0) yield page;
      }
    } finally {
      if (resultSet) await this.#calls.tidyUp(() => resultSet.close());
      await this.#transaction.finish(plan);
    }
    yield* implicitResults.filter((rows) => rows.length > 0);
  }

  /** Sends a borrower's statement, and reads the LOBs and cursors in its result. */
  #start(sql: string, params: QueryParameters = [], plan: Plan, options: object): Promise<RawResult> {
    this.sessionChanged ||= plan.facts.changesSession;
    const send = (binds: QueryParameters): Promise<RawResult> =>
      this.#send(sql, binds, { ...options, autoCommit: plan.autoCommit });
    return this.#transaction.start(plan, async () => {
      const result = await (changesRows(plan.facts)
        ? returningExactly(this.#oracledb, params, send)
        : send(params));
      await detach(this.#oracledb, [result.rows, result.outBinds, result.implicitResults]);
      return result;
    });
  }

  #send(sql: string, binds: QueryParameters, options: object): Promise<RawResult> {
    return this.raw.execute(sql, binds, { ...this.#options, ...options });
  }

  begin(mode: TransactionMode): Promise<void> {
    return this.#transaction.begin(mode);
  }

  commit(): Promise<void> {
    return this.#transaction.end("commit");
  }

  rollback(): Promise<void> {
    return this.#transaction.end("rollback");
  }

  async initialize({ schema, isolation, readOnly = false, initSql }: Baseline): Promise<void> {
    const statements = [
      schema && `ALTER SESSION SET CURRENT_SCHEMA = ${quoteSchema(schema)}`,
      isolation && `ALTER SESSION SET ISOLATION_LEVEL = ${isolationLevel(isolation)}`,
      initSql,
    ];
    for (const sql of statements) {
      if (!sql) continue;
      await this.#calls.run(() => this.#send(sql, [], { autoCommit: true, keepInStmtCache: false }));
      this.#transaction.mayBeSerializable ||= factsOf(sql, "oracle").makesSerializable;
    }
    this.#transaction.isReadOnlyByDefault = readOnly;
    this.sessionChanged = false;
  }

  reset(): Promise<boolean> {
    return Promise.resolve(false);
  }

  ping(): Promise<void> {
    return this.#calls.run(() => this.raw.ping());
  }

  async isWritable(): Promise<boolean> {
    const mode = await this.#lookUp("SELECT open_mode FROM v$database");
    if (mode !== undefined) return mode === "READ WRITE";
    const role = await this.#lookUp("SELECT SYS_CONTEXT('USERENV', 'DATABASE_ROLE') FROM DUAL");
    return role !== "PHYSICAL STANDBY";
  }

  async describeServer(): Promise<ServerInfo> {
    const limit = async (sql: string): Promise<number | undefined> =>
      Number(await this.#lookUp(sql)) || undefined;
    const sessions = await limit("SELECT value FROM v$parameter WHERE name = 'sessions'");
    const idleMinutes = Math.min(
      (await limit("SELECT value FROM v$parameter WHERE name = 'max_idle_time'")) ?? Infinity,
      (await limit("SELECT limit FROM user_resource_limits WHERE resource_name = 'IDLE_TIME'")) ?? Infinity,
    );
    return {
      version: this.raw.oracleServerVersionString,
      tls: (this.#calls.socket as Partial<TLSSocket> | undefined)?.getProtocol?.() ?? undefined,
      maxConnections: sessions,
      idleTimeout: idleMinutes === Infinity ? undefined : idleMinutes * 60_000,
    };
  }

  /**
   * Returns the single value that a query selects, or `undefined` if the query fails, as when the user may not read
   * the view.
   */
  async #lookUp(sql: string): Promise<unknown> {
    // The application's type handlers are switched off, since they could change the value.
    const options = {
      autoCommit: !this.#transaction.isOpen,
      keepInStmtCache: false,
      fetchTypeHandler: ignore,
    };
    try {
      const { rows } = await this.#calls.run(() => this.#send(sql, [], options));
      return Object.values(rows?.[0] ?? {})[0];
    } catch (error) {
      if (!this.isOpen) throw error;
      return undefined;
    }
  }

  traffic(): Traffic {
    return this.#calls.traffic();
  }

  cancel(signal: AbortSignal): Promise<void> {
    return this.#calls.cancel(signal);
  }

  close(): Promise<void> {
    return this.#calls.close();
  }

  destroy(reason?: Error): void {
    this.#calls.destroy(reason);
  }
}

/** Whether the text is one INSERT, UPDATE, DELETE or MERGE. */
function changesRows({ isData, isQuery }: SqlFacts): boolean {
  return isData && !isQuery;
}
