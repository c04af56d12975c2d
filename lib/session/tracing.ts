import { tracingChannel } from "node:diagnostics_channel";
import type { Engine } from "../pool/engine";

/** The message on the channel `dbpool:query`. */
export interface QueryTrace {
  pool: string;
  /** The name of the pool's driver. */
  driver: string;
  sql: string;
  /** Whether the statement went to the server in one write with other statements. */
  batched: boolean;
  /** Set for `stream`. Its trace ends when the first rows arrive. */
  streamed?: true;
}

/** The message on the channel `dbpool:borrow`. */
interface BorrowTrace {
  pool: string;
  /** False when an idle connection was lent at once. Read it in `asyncStart` or later. */
  waited: boolean;
}

/** A tracing channel of Node.js. The typings for version 20 lack some of these members. */
export interface Channel<Trace> {
  readonly hasSubscribers: boolean;
  tracePromise<R>(work: () => Promise<R>, trace: Trace): Promise<R>;
  subscribe(subscribers: Record<string, (trace: Trace) => void>): void;
  unsubscribe(subscribers: Record<string, (trace: Trace) => void>): void;
}

export const queryChannel = tracingChannel("dbpool:query") as unknown as Channel<QueryTrace>;
export const borrowChannel = tracingChannel("dbpool:borrow") as unknown as Channel<BorrowTrace>;

/**
 * Attaches the pool's engine to a trace message, so that dbpool's monitor can tell apart two pools with the same
 * name. The property is a non-enumerable symbol, so other subscribers do not notice it.
 */
export function withEngine<Trace extends object>(trace: Trace, engine: object): Trace {
  return Object.defineProperty(trace, Symbol.for("dbpool.engine"), { value: engine });
}

type TracedEngine = Pick<Engine<unknown, unknown>, "name" | "counts">;

/**
 * Calls `acquire`, and publishes that borrow on the tracing channel. `engines` holds the primary pool, followed by
 * any replica pools that may supply the connection. The trace carries the primary pool's name.
 */
export function traceBorrow<H>(
  engines: readonly [TracedEngine, ...TracedEngine[]],
  acquire: () => Promise<H>,
): Promise<H> {
  if (!borrowChannel.hasSubscribers) return acquire();
  const countLent = (): number => engines.reduce((sum, engine) => sum + engine.counts().checkedOut, 0);
  const trace = withEngine({ pool: engines[0].name, waited: true }, engines[0]);
  return borrowChannel.tracePromise(() => {
    const lentBefore = countLent();
    const borrowed = acquire();
    trace.waited = countLent() === lentBefore;
    return borrowed;
  }, trace);
}

/**
 * Borrows a connection for the application, and publishes the borrow on the tracing channel. Internal borrows, such
 * as a health check's, bypass this function and are not traced.
 */
export function borrow<T, H>(engine: Engine<T, H>, timeout?: number, signal?: AbortSignal): Promise<H> {
  if (!borrowChannel.hasSubscribers) return engine.acquire(timeout, signal);
  return traceBorrow([engine], () => engine.acquire(timeout, signal));
}
