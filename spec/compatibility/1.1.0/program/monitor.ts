import assert from "node:assert/strict";
import { subscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { MeterProvider } from "@opentelemetry/sdk-metrics";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { getInstance } from "dbpool";
import { createMonitor, registerOpenTelemetry } from "dbpool/monitor";
import { isPostgres, quiet, run } from "./environment";

run(async () => {
  await using manager = getInstance("files/live.yml");
  const pool = manager.getPool("local");
  pool.setLog(quiet);
  const exporter = new InMemorySpanExporter();
  const tracerProvider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const meterProvider = new MeterProvider();
  registerOpenTelemetry(manager, { borrowSpans: true, statementSpans: true, tracerProvider, meterProvider });
  const messages: Record<string, unknown>[] = [];
  for (const name of ["borrow", "query"]) {
    subscribe(
      `tracing:dbpool:${name}:asyncStart`,
      (message) => void messages.push({ ...(message as object) }),
    );
  }

  await pool.withConnection(async (connection) => {
    for await (const row of connection.stream("select 'text' as a")) assert.equal(row.a, "text");
  });
  const [borrow = {}, query = {}] = messages;
  assert.deepEqual([borrow.pool, borrow.waited], ["local", true]);
  assert.deepEqual(
    [query.pool, query.driver, query.sql, query.batched, query.streamed],
    ["local", isPostgres ? "postgres" : "mysql", "select 'text' as a", false, true],
  );
  await tracerProvider.forceFlush();
  const spans = exporter
    .getFinishedSpans()
    .map(({ name, attributes }) => [
      name,
      ...["db.client.connection.pool.name", "db.system.name", "db.query.text"].map((key) => attributes[key]),
    ]);
  assert.deepEqual(spans, [
    ["dbpool.borrow", "local", undefined, undefined],
    ["dbpool.query", "local", isPostgres ? "postgresql" : "mysql", "select ? as a"],
  ]);

  const sleep = isPostgres ? "pg_sleep" : "sleep";
  await pool.query(`select ${sleep}(0.05)`);
  assert(pool.getStats().slowStatements?.some(({ sql, max }) => sql === `select ${sleep}(?)` && max >= 20));

  delete process.env.DB_USER;
  await assert.rejects(manager.reload(), { code: "CONFIG_INVALID" });
  const server = createServer(createMonitor(manager)).listen(0, "127.0.0.1");
  await once(server, "listening");
  const base = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const stats = (await (await fetch(`${base}/stats`)).json()) as {
    health: Record<string, { status: string }>;
    reloadFailure: { time: string; message: string };
  };
  assert.equal(stats.health.local?.status, "up");
  assert.match(stats.reloadFailure.message, /DB_USER/);
  assert.match(await (await fetch(`${base}/metrics`)).text(), /^dbpool_reload_failed\{pool="local"} 1$/m);
  server.close().closeAllConnections();
});
