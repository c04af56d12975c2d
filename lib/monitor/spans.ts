import { performance } from "node:perf_hooks";
import type { ConnectionPool } from "../connection/connection-pool";
import { messageOf } from "../errors";
import type { Monitored } from "./monitored";
import { maskLiterals } from "../sql/mask-literals";
import type { Channel } from "../session/tracing";
import { borrowChannel, queryChannel } from "../session/tracing";
import { poolLabel } from "./metrics";

/** The part of OpenTelemetry's `Tracer` that is used. */
export interface Tracer {
  startSpan(
    name: string,
    options: object,
  ): { setStatus(status: { code: number; message: string }): unknown; end(time: number): void };
}

type Attributes = Record<string, string | number | undefined>;

interface SpanShape {
  name: string;
  kind: number;
  attributes?: Attributes;
}

export const POOL_NAME = "db.client.connection.pool.name";
// The values of OpenTelemetry's SpanKind and SpanStatusCode.
const INTERNAL = 0;
const CLIENT = 2;
const ERROR = 2;
const ENGINE = Symbol.for("dbpool.engine");

/**
 * The start time of each traced borrow or statement. If `registerOpenTelemetry` is called twice, both registrations
 * share this map. The first registration to create a span deletes the entry, which prevents a duplicate span.
 */
const startTimes = new WeakMap<object, number>();

/**
 * Creates a span for each borrow or statement that is published on the diagnostics channel `channel`. No span is
 * created if `describe` returns undefined. Returns a function that unsubscribes.
 *
 * A span is created after the traced call has ended, because only then do we know whether a borrow had to wait. The
 * span still gets the right parent, because the `asyncStart` event runs in the caller's async context.
 */
function addSpans<Trace extends { pool: string }>(
  channel: Channel<Trace>,
  tracer: Tracer,
  monitored: Monitored,
  describe: (trace: Trace & { error?: unknown }, pool: ConnectionPool) => SpanShape | undefined,
): () => void {
  const asyncStart = (trace: Trace & { error?: unknown }): void => {
    const startTime = startTimes.get(trace);
    if (startTime === undefined || !monitored.hasPool(trace.pool)) return;
    // An unrelated pool may have the same name, so also check that the trace comes from this pool's engine.
    const pool = monitored.getPool(trace.pool);
    const shape = (Reflect.get(trace, ENGINE) ?? pool.engine) === pool.engine && describe(trace, pool);
    if (!shape) return;
    startTimes.delete(trace);
    const attributes: Attributes = { ...shape.attributes, [POOL_NAME]: poolLabel(trace.pool) };
    const hasFailed = "error" in trace;
    if (hasFailed) attributes["error.type"] = errorType(trace.error);
    const span = tracer.startSpan(shape.name, { kind: shape.kind, startTime, attributes });
    // For a failed statement, report only the error's code, because the server's message may quote a sensitive
    // parameter value.
    const summarize = "sql" in trace ? errorType : messageOf;
    if (hasFailed) span.setStatus({ code: ERROR, message: summarize(trace.error) });
    span.end(performance.now());
  };
  const start = (trace: Trace): void => void startTimes.set(trace, performance.now());
  const subscribers = { start, asyncStart };
  channel.subscribe(subscribers);
  return () => channel.unsubscribe(subscribers);
}

function errorType(error: unknown): string {
  const { code, name } = Object(error) as Record<string, unknown>;
  return [code, name].find((text) => typeof text === "string") ?? "_OTHER";
}

/**
 * Returns the database server's code for an error: PostgreSQL's SQLSTATE, or MySQL's error number. Returns
 * undefined for an error that did not come from the server, such as a socket error.
 */
function statusCode(error: unknown): string | undefined {
  const { severity, code, sqlState, errno } = Object(error) as Record<string, string | undefined>;
  return severity ? code : sqlState && String(errno);
}

/**
 * Returns the OpenTelemetry span attributes for the database name and server address, taken from the pool's settings.
 * The address is omitted if the pool has several hosts, because any of the hosts may have run the statement.
 */
function describeServer({ setup: { target, settings } }: ConnectionPool, isPostgres: boolean): Attributes {
  const { database, hosts } = target;
  const namespace = isPostgres
    ? [database, settings.schema].filter(Boolean).join("|")
    : (settings.schema ?? database);
  const server = hosts.length === 1 ? hosts[0] : undefined;
  return {
    "db.namespace": namespace || undefined,
    "server.address": server?.host,
    "server.port": server?.host.startsWith("/") ? undefined : server?.port,
  };
}

export function addBorrowSpans(tracer: Tracer, monitored: Monitored): () => void {
  return addSpans(borrowChannel, tracer, monitored, ({ waited }) =>
    waited ? { name: "dbpool.borrow", kind: INTERNAL } : undefined,
  );
}

/**
 * Adds spans for the statements that the drivers' own instrumentation misses. On PostgreSQL, pipelined
 * statements and streams bypass `client.query`. On MySQL, the instrumentation never ends a stream's span.
 */
export function addStatementSpans(tracer: Tracer, monitored: Monitored): () => void {
  return addSpans(queryChannel, tracer, monitored, ({ sql, driver, batched, streamed, error }, pool) => {
    const isPostgres = driver === "postgres";
    if (!(isPostgres ? batched || streamed : driver === "mysql" && streamed)) return undefined;
    const system = isPostgres ? "postgresql" : "mysql";
    const attributes = {
      "db.system.name": system,
      "db.query.text": maskLiterals(sql, driver),
      "db.response.status_code": statusCode(error),
      ...describeServer(pool, isPostgres),
    };
    return { name: "dbpool.query", kind: CLIENT, attributes };
  });
}
