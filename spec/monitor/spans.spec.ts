import { hasSubscribers } from "node:diagnostics_channel";
import { readFileSync } from "node:fs";
import { SpanKind, SpanStatusCode } from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { registerOpenTelemetry } from "../../lib/monitor";
import { runScript } from "../support/child";
import { describeDatabase, describeEachDatabase } from "../support/databases";
import { failure, times } from "../support/pools";
import { useManagers } from "./managers";

const APP = readFileSync(`${__dirname}/traced-app.js`, "utf8");
const REQUESTS = times(100, (id) => `request_${id}`);

describeEachDatabase("under the driver's instrumentation", (db) => {
  const isPostgres = db.name === "postgres";

  test.each([
    [false, false],
    [true, false],
    [false, true],
    [true, true],
  ])(
    "with pipeline=%s and SQL comments %s, a statement has one span, in its request",
    async (pipeline, comments) => {
      const setup = {
        local: db.options({ pipeline, maxSize: 2, initSql: "select 1", connectionTimeout: "1m" }),
        sql: isPostgres ? "select $1::text" : "select ?",
        requests: REQUESTS.length,
        addSqlCommenterCommentToQueries: comments,
      };
      const { stdout, stderr } = await runScript(APP, { args: [JSON.stringify(setup)] }).exited;
      expect(stderr).toBe("");
      const { results, streamed, spans } = JSON.parse(stdout);
      expect(streamed).toEqual([{ one: 1 }]);
      expect(results).toEqual(REQUESTS.map((name) => times(2, () => ({ [name]: name }))));

      const childrenOf = (request: string) => spans.filter(({ parent }) => parent === request);
      const selectedBy = (request: string) =>
        childrenOf(request).flatMap(({ text }) => /request_\d+/.exec(text) ?? []);
      const waitsOf = (request: string) =>
        childrenOf(request).filter(({ name }) => name === "dbpool.borrow").length;
      expect(REQUESTS.map(selectedBy)).toEqual(REQUESTS.map((name) => [name, name]));
      expect(REQUESTS.map(waitsOf)).toEqual(REQUESTS.map((_, id) => (id % 4 < 2 ? 2 : 1)));
      const isOurs = ({ name, parent }) => name === "dbpool.query" && parent !== "stream";
      expect(spans.some(isOurs)).toBe(pipeline && isPostgres);
      expect(childrenOf("stream").filter(({ text }) => text)).toHaveLength(1);
      const roots = spans.filter(
        ({ parent, name }) => !parent && name !== "stream" && !REQUESTS.includes(name),
      );
      expect(roots).toEqual([]);
    },
    60_000,
  );
});

describeDatabase("postgres", "registerOpenTelemetry's spans", (db) => {
  const { start } = useManagers(db);
  const POOL = { "db.client.connection.pool.name": "local" };

  function tracing() {
    const exporter = new InMemorySpanExporter();
    const tracerProvider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    const spans = async () => (await tracerProvider.forceFlush(), exporter.getFinishedSpans());
    return { tracerProvider, spans };
  }

  test("a borrow has one only if it waited, with the time and the failure of that wait", async () => {
    const { manager } = start({ local: { maxSize: 1, validationInterval: "1m" } });
    const { tracerProvider, spans } = tracing();
    await manager.getPool("local").query("select 1");
    registerOpenTelemetry(manager, { borrowSpans: true, tracerProvider });
    await manager.getConnection("local");
    const { message } = await failure(manager.getConnection("local", 200));
    expect(await spans()).toMatchObject([
      {
        name: "dbpool.borrow",
        kind: SpanKind.INTERNAL,
        attributes: { ...POOL, "error.type": "POOL_TIMEOUT" },
        status: { code: SpanStatusCode.ERROR, message },
      },
    ]);
    const [{ duration, endTime }] = await spans();
    expect(duration[0] + duration[1] / 1e9).toBeGreaterThan(0.19);
    expect(Math.abs(endTime[0] - Date.now() / 1000)).toBeLessThan(30);
  });

  test("a batched statement has one, without its literals, however many managers have its pool's name", async () => {
    const { manager } = start({ local: { pipeline: true }, other: {} });
    const { tracerProvider, spans } = tracing();
    for (const each of [manager, start().manager])
      registerOpenTelemetry(each, { statementSpans: true, tracerProvider });
    const work = (tx) => Promise.all([tx.query("select 'hunter2'"), tx.query("select $1::int", ["hunter2"])]);
    await failure(manager.getPool("local").transaction(work));
    await start({ unregistered: { pipeline: true } })
      .manager.getPool("unregistered")
      .transaction((tx) => tx.query("select 1"));
    const { hostname, port, pathname } = new URL(db.url.replace("jdbc:", ""));
    const server = {
      "server.address": hostname,
      "server.port": Number(port),
      "db.namespace": pathname.slice(1),
    };
    const common = { ...POOL, ...server, "db.system.name": "postgresql" };
    expect((await spans()).map(({ kind, status, attributes }) => [kind, status.code, attributes])).toEqual([
      [SpanKind.CLIENT, SpanStatusCode.UNSET, { ...common, "db.query.text": "select ?" }],
      [
        SpanKind.CLIENT,
        SpanStatusCode.ERROR,
        {
          ...common,
          "db.query.text": "select $1::int",
          "error.type": "22P02",
          "db.response.status_code": "22P02",
        },
      ],
    ]);
    expect(JSON.stringify((await spans()).map(({ status }) => status))).not.toContain("hunter2");
  });

  test("the channels are heard only when asked, and until the undo or the release", async () => {
    const { manager } = start();
    const heard = () => ["borrow", "query"].filter((name) => hasSubscribers(`tracing:dbpool:${name}:start`));
    registerOpenTelemetry(manager);
    expect(heard()).toEqual([]);
    const undo = registerOpenTelemetry(manager, { borrowSpans: true });
    registerOpenTelemetry(manager, { statementSpans: true });
    expect(heard()).toEqual(["borrow", "query"]);
    undo();
    expect(heard()).toEqual(["query"]);
    await manager.release();
    await Promise.resolve();
    expect(heard()).toEqual([]);
  });

  test.each([{ spans: true }, true, null, new NodeTracerProvider()])(
    "refuses wrong options (%#)",
    (options) => {
      expect(() => registerOpenTelemetry(start().manager, options as never)).toThrow(
        /takes a MeterProvider or the options borrowSpans/,
      );
    },
  );
});
