import { performance } from "node:perf_hooks";
import { messageOf } from "../errors";
import type { ConnectionPoolManager } from "../manager/connection-pool-manager";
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

interface SpanShape {
  name: string;
  kind: number;
  attributes?: Record<string, string>;
}

export const POOL_NAME = "db.client.connection.pool.name";
// The values of OpenTelemetry's SpanKind and SpanStatusCode.
const INTERNAL = 0;
const CLIENT = 2;
const ERROR = 2;

/**
 * When each traced call started. All registrations share this map, and the first to make a call's span
 * deletes its entry, so no call gets two spans.
 */
const startTimes = new WeakMap<object, number>();

/**
 * Makes a span for each call on `channel` that `describe` accepts, and returns a function that stops this.
 * The span is made when the call has ended, since only then is it known whether a borrow waited. That event
 * runs in the caller's async context, so the span gets the right parent.
 */
function addSpans<Trace extends { pool: string }>(
  channel: Channel<Trace>,
  tracer: Tracer,
  manager: ConnectionPoolManager,
  describe: (trace: Trace) => SpanShape | undefined,
): () => void {
  const asyncStart = (trace: Trace & { error?: unknown }): void => {
    const startTime = startTimes.get(trace);
    if (startTime === undefined || !manager.hasPool(trace.pool)) return;
    const shape = describe(trace);
    if (!shape) return;
    startTimes.delete(trace);
    const attributes: Record<string, string> = { ...shape.attributes, [POOL_NAME]: poolLabel(trace.pool) };
    const hasFailed = "error" in trace;
    if (hasFailed) attributes["error.type"] = errorType(trace.error);
    const span = tracer.startSpan(shape.name, { kind: shape.kind, startTime, attributes });
    // For a statement, report only the error's code. The server's message may quote a parameter.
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

export function addBorrowSpans(tracer: Tracer, manager: ConnectionPoolManager): () => void {
  return addSpans(borrowChannel, tracer, manager, ({ waited }) =>
    waited ? { name: "dbpool.borrow", kind: INTERNAL } : undefined,
  );
}

/**
 * Adds spans for the statements that the drivers' own instrumentation misses. On PostgreSQL, pipelined
 * statements and streams bypass `client.query`. On MySQL, the instrumentation never ends a stream's span.
 */
export function addStatementSpans(tracer: Tracer, manager: ConnectionPoolManager): () => void {
  return addSpans(queryChannel, tracer, manager, ({ sql, driver, batched, streamed }) => {
    const isPostgres = driver === "postgres";
    if (!(isPostgres ? batched || streamed : driver === "mysql" && streamed)) return undefined;
    const system = isPostgres ? "postgresql" : "mysql";
    const attributes = { "db.system.name": system, "db.query.text": maskLiterals(sql, driver) };
    return { name: "dbpool.query", kind: CLIENT, attributes };
  });
}
