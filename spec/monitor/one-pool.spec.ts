import { hasSubscribers } from "node:diagnostics_channel";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { AggregatorRegistry, Registry } from "prom-client";
import { ConnectionPool, ObjectPool } from "../../lib";
import { createMonitor, registerOpenTelemetry, registerPromClient } from "../../lib/monitor";
import { describeEachDatabase } from "../support/databases";
import { failure } from "../support/pools";
import { useManagers } from "./managers";

class Reader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

describeEachDatabase("one pool, with no manager", (db) => {
  const { listen, start } = useManagers(db);
  const pools: ConnectionPool[] = [];
  const open = (options = {}) => pools[pools.push(new ConnectionPool(db.options(options))) - 1];
  afterEach(() => Promise.all(pools.splice(0).map((pool) => pool.releaseForcibly())));

  function traced(pool: ConnectionPool) {
    const exporter = new InMemorySpanExporter();
    const tracerProvider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    registerOpenTelemetry(pool, { statementSpans: true, borrowSpans: true, tracerProvider });
    return async (name: string) => {
      await tracerProvider.forceFlush();
      return exporter.getFinishedSpans().flatMap((span) => (span.name === name ? span.attributes : []));
    };
  }

  async function stream(pool: ConnectionPool, sql: string) {
    await pool.withConnection(async (connection) => {
      for await (const row of connection.stream(sql)) expect(row).toBeDefined();
    });
  }

  test("has the monitor's routes", async () => {
    const pool = open({ name: "shop" });
    await pool.query("select 1");
    const base = await listen(createMonitor(pool));
    const get = (path: string) => fetch(base + path);
    expect(await (await get("/stats")).json()).toMatchObject({
      name: "shop",
      pools: { shop: { requests: 1 } },
    });
    expect(await (await get("/metrics")).text()).toContain('dbpool_borrows_total{pool="shop"} 1');
    expect(await (await get("/health")).json()).toMatchObject({
      status: "up",
      pools: { shop: { status: "up" } },
    });
    await pool.release();
    expect((await get("/health")).status).toBe(503);
  });

  test("has OpenTelemetry's metrics, until it is released", async () => {
    const pool = open();
    const reader = new Reader();
    registerOpenTelemetry(pool, {
      meterProvider: new MeterProvider({ readers: [reader] }),
      borrowSpans: true,
    });
    await pool.query("select 1");
    const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
    const valueOf = (name: string) =>
      metrics.find(({ descriptor }) => descriptor.name.endsWith(name))?.dataPoints[0].value;
    expect([valueOf("connection.max"), valueOf("use_time")]).toMatchObject([10, { count: 1 }]);
    await pool.release();
    expect(hasSubscribers("tracing:dbpool:borrow:start")).toBe(false);
  });

  test("a statement's span names the server, the database and the server's error code", async () => {
    const pool = open();
    const spans = traced(pool);
    await failure(stream(pool, "select * from no_such_table"));
    const { hostname, port, pathname } = new URL(db.url.replace("jdbc:", ""));
    expect(await spans("dbpool.query")).toMatchObject([
      {
        "server.address": hostname,
        "server.port": Number(port),
        "db.namespace": pathname.slice(1),
        "db.response.status_code": db.name === "postgres" ? "42P01" : "1146",
      },
    ]);
  });

  test("a span has the pool's schema, and no address where the pool has several", async () => {
    const { host, pathname } = new URL(db.url.replace("jdbc:", ""));
    const pool = open({
      url: db.url.replace(host, `${host},${host.replace("127.0.0.1", "localhost")}`),
      schema: "information_schema",
    });
    const spans = traced(pool);
    await stream(pool, "select 1");
    const [attributes] = await spans("dbpool.query");
    expect(attributes["db.namespace"]).toBe(
      `${db.name === "postgres" ? `${pathname.slice(1)}|` : ""}information_schema`,
    );
    expect(Object.keys(attributes).filter((key) => /server|status/.test(key))).toEqual([]);
  });

  test("another pool of the same name adds no span", async () => {
    const spans = traced(open());
    await stream(open(), "select 1");
    expect([await spans("dbpool.query"), await spans("dbpool.borrow")]).toEqual([[], []]);
  });

  test("a cluster adds up the workers' counts, and takes the largest age and failure", async () => {
    const workers = await Promise.all(
      [0, 5].map(async (maxSize) => {
        const { manager, reload } = start({ local: { maxSize }, fixed: { maxSize: 2 } });
        await manager.getConnection("local");
        await failure(reload({ local: { maxSize: "x" } }));
        const registry = new Registry();
        registerPromClient(manager, registry);
        return registry.getMetricsAsJSON();
      }),
    );
    const ages = workers.map((all) => all.find(({ name }) => name.includes("oldest"))!.values[0].value);
    // A cluster's messages are JSON by default, and structured clones with `serialization: "advanced"`.
    for (const sent of [JSON.parse(JSON.stringify(workers)), structuredClone(workers)]) {
      const lines = (await AggregatorRegistry.aggregate(sent).metrics()).split("\n");
      expect(lines).toEqual(
        expect.arrayContaining([
          'dbpool_connections{pool="local",state="used"} 2',
          'dbpool_connections_max{pool="fixed"} 4',
          'dbpool_connections_max{pool="local"} +Inf',
          'dbpool_connections_idle_max{pool="local"} +Inf',
          'dbpool_reload_failed{pool="local"} 1',
          `dbpool_oldest_borrow_seconds{pool="local"} ${Math.max(...ages)}`,
        ]),
      );
    }
  });

  test("has prom-client's metrics, which an object pool has not", async () => {
    const registry = new Registry();
    registerPromClient(open(), registry);
    expect(await registry.metrics()).toContain('dbpool_connections_max{pool="default"} 10');
    expect(() => createMonitor(Object.create(ObjectPool.prototype))).toThrow(/or a ConnectionPool/);
  });
});
