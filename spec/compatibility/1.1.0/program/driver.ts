import assert from "node:assert/strict";
import { ConnectionPool } from "dbpool";
import type { ConnectRequest, Driver, DriverConnection, QueryParameters, QueryResult, Target } from "dbpool";
import { quiet, run, until } from "./environment";

const calls: string[] = [];
const result = (sql: string): QueryResult => ({ rows: [{ sql }], rowCount: 1, fields: [{ name: "sql" }] });

/** Answers each statement with its own text, except "hang". It has every member that is optional. */
class EchoConnection implements DriverConnection {
  readonly raw = {};
  readonly selectOne = "one";
  readonly releaseSavepoint = "release";
  readonly mustReset = false;
  readonly isResettable = true;
  readonly sessionChanged = false;
  transactionState: "idle" | "open" = "idle";
  #fail: ((reason: unknown) => void) | undefined;

  async execute(sql: string): Promise<QueryResult> {
    calls.push(sql);
    if (sql === "hang") await new Promise((_resolve, reject) => (this.#fail = reject));
    return sql === "two" ? { ...result("a"), resultSets: [result("a"), result("b")] } : result(sql);
  }
  executeRaw(
    sql: string,
    _params: QueryParameters | undefined,
    _mode: string,
    _options: object,
  ): Promise<unknown> {
    return this.execute(sql);
  }
  async executeBatch(sql: string, rows: readonly QueryParameters[]): Promise<number> {
    calls.push(`batch ${sql} ${JSON.stringify(rows)}`);
    return rows.length;
  }
  track<R>(_sql: string, work: () => Promise<R>): Promise<R> {
    return work();
  }
  canKeep(): boolean {
    return true;
  }
  async *stream(sql: string): AsyncGenerator<Record<string, unknown>[], void> {
    yield [{ sql }];
  }
  share(send: () => Promise<void>): Promise<void> {
    return send();
  }
  chain(send: () => Promise<void>): Promise<void> {
    calls.push("chain");
    return send();
  }
  async begin(): Promise<void> {
    calls.push("begin");
    this.transactionState = "open";
  }
  async commit(): Promise<void> {
    calls.push("commit");
    this.transactionState = "idle";
  }
  async rollback(): Promise<void> {
    this.transactionState = "idle";
  }
  async setUp(baseline: { schema?: string }): Promise<boolean | undefined> {
    calls.push(`setUp ${baseline.schema}`);
    return true;
  }
  traffic(): {
    address: string | undefined;
    bytesRead: number;
    bytesWritten: number;
    bytesUnanswered: number;
  } {
    return { address: undefined, bytesRead: 0, bytesWritten: 0, bytesUnanswered: this.#fail ? 4 : 0 };
  }
  async inspect(others: readonly DriverConnection[]): Promise<"gone"[]> {
    return others.map(() => "gone");
  }
  async terminate(_other: DriverConnection): Promise<void> {
    calls.push("terminate");
  }
  destroy(reason?: Error): void {
    this.#fail?.(reason ?? new Error("destroyed"));
  }
  forget(): void {}
  async initialize(): Promise<void> {}
  async ping(): Promise<void> {}
  async cancel(): Promise<void> {}
  async close(): Promise<void> {}
  async reset(): Promise<boolean> {
    return true;
  }
  async isWritable(): Promise<boolean> {
    return true;
  }
  async describeServer(): Promise<{ version: string }> {
    return { version: "1" };
  }
}

const types = { tone: "low" };
const driver: Driver = {
  name: "echo",
  autoPrepare: true,
  accepts: (url) => url.startsWith("jdbc:echo:"),
  parseUrl(_url, properties, context): Target {
    if (properties.odd) context.warn("odd is ignored");
    const settings = {
      autoPrepare: false,
      pooler: "none",
      maxSize: 1,
      connectionTimeout: 60_000,
      schema: "cave",
    } as const;
    return { hosts: [{ host: "echo", port: 1 }], settings };
  },
  async connect(request: ConnectRequest): Promise<DriverConnection> {
    assert.deepEqual([request.types, request.pooler], [types, "none"]);
    request.warn?.("it echoes");
    return new EchoConnection();
  },
  classify: () => undefined,
  canShare: (sql) => sql.startsWith("select"),
  precedesTransaction: () => false,
};

run(async () => {
  const warnings: string[] = [];
  const options = { url: "jdbc:echo:cave", driver, types, validationInterval: 60_000 };
  const pool = new ConnectionPool({ ...options, silenceCheck: 100 });
  pool.setLog({ ...quiet, warn: (message) => warnings.push(message) });
  assert.equal((await pool.query("two")).resultSets?.length, 2);
  assert.deepEqual([pool.getMaxSize(), calls.splice(0)], [1, ["setUp cave", "two"]]);
  assert.deepEqual(warnings, ["default: it echoes"]);

  const batch = await pool.withConnection((connection) => connection.prepare("add").executeBatch([[1], [2]]));
  assert.deepEqual([batch.rowCount, calls.splice(0)], [2, ["begin", "batch add [[1],[2]]", "commit"]]);

  await assert.rejects(pool.query("hang"), { code: "CONNECTION_CLOSED" });
  await until(() => calls.includes("terminate"));
  await pool.release();

  await using piped = new ConnectionPool({ ...options, pipeline: true });
  piped.setLog(quiet);
  await piped.query("select 0");
  const texts = ["select 1", "select 2", "select 3"];
  const ask = async (source: Pick<ConnectionPool, "query">): Promise<unknown[]> =>
    (await Promise.all(texts.map((sql) => source.query(sql)))).map(({ rows }) => rows[0]?.sql);
  // The pool may send statements together once it has seen that they are quick.
  for (let round = 0; round < 3; round++) assert.deepEqual(await ask(piped), texts);
  assert.deepEqual(await piped.transaction(ask), texts);
  assert(calls.includes("chain"));
});
