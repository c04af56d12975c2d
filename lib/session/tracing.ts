import { tracingChannel } from "node:diagnostics_channel";
import type { Engine } from "../pool/engine";

export interface QueryTrace {
  pool: string;
  /** The name of the pool's driver. */
  driver: string;
  sql: string;
  /** Whether it went to the server in one write with other statements. */
  batched: boolean;
  /** Set for `stream`, whose trace ends with its first rows. */
  streamed?: true;
}

interface BorrowTrace {
  pool: string;
  /** False when an idle connection was lent at once. Final by `asyncStart`. */
  waited: boolean;
}

/** What the typings of Node.js 20 leave out. */
export interface Channel<Trace> {
  readonly hasSubscribers: boolean;
  tracePromise<R>(work: () => Promise<R>, trace: Trace): Promise<R>;
  subscribe(subscribers: Record<string, (trace: Trace) => void>): void;
  unsubscribe(subscribers: Record<string, (trace: Trace) => void>): void;
}

export const queryChannel = tracingChannel("dbpool:query") as unknown as Channel<QueryTrace>;
export const borrowChannel = tracingChannel("dbpool:borrow") as unknown as Channel<BorrowTrace>;

/** Tells the monitor which pool a message is from, since two pools may have one name. Other subscribers see nothing. */
export function withEngine<Trace extends object>(trace: Trace, engine: object): Trace {
  return Object.defineProperty(trace, Symbol.for("dbpool.engine"), { value: engine });
}

type TracedEngine = Pick<Engine<unknown, unknown>, "name" | "counts">;

/** Publishes a caller's borrow from the first of `engines`, which any of them may serve. */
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

/** A caller's borrow, as opposed to one that the pool makes for itself. */
export function borrow<T, H>(engine: Engine<T, H>, timeout?: number, signal?: AbortSignal): Promise<H> {
  if (!borrowChannel.hasSubscribers) return engine.acquire(timeout, signal);
  return traceBorrow([engine], () => engine.acquire(timeout, signal));
}
