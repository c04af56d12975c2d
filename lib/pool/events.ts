import { DbPoolError, messageOf } from "../errors";
import type { Log } from "../log/log";
import type { DestroyReason, PoolCounts } from "./stats";

/** The names of all events that a pool emits. */
export const POOL_EVENTS = [
  "poolInitCompleted",
  "poolCheckOut",
  "poolCheckIn",
  "validationError",
  "maxPoolLimitReached",
  "maxPoolLimitExceeded",
  "maxSizeLimitReached",
  "maxSizeLimitError",
  "poolParametersChanged",
  "poolFlushed",
  "poolReleased",
  "connectionCreated",
  "connectionDestroyed",
  "connectionLeaked",
  "connectFailed",
] as const;

/**
 * The name of a pool event, as passed to `pool.on`.
 *
 * - `poolCheckOut`, `poolCheckIn`: a connection was borrowed, or returned.
 * - `connectionCreated`, `connectionDestroyed`: a connection was opened, or closed.
 * - `connectFailed`: an attempt to open a connection failed.
 * - `validationError`: a connection failed its check.
 * - `connectionLeaked`: a borrow has lasted longer than `leakDetectionThreshold` or `removeAbandonedTimeout`.
 * - `maxPoolLimitReached`, `maxPoolLimitExceeded`: a borrow grew the pool to `maxPool`, or past it.
 * - `maxSizeLimitReached`: a borrow grew the pool to `maxSize`.
 * - `maxSizeLimitError`: a borrow found every connection in use.
 * - `poolInitCompleted`: the pool has opened the connections that `init` or `minPool` asked for.
 * - `poolParametersChanged`: `setParameters` or a reload has changed the settings.
 * - `poolFlushed`: a flush has retired all current connections.
 * - `poolReleased`: the pool has finished shutting down.
 */
export type PoolEventType = (typeof POOL_EVENTS)[number];

/** The fields that only some events have. */
export interface PoolEventDetails {
  /**
   * A time in milliseconds: how long the borrower waited (`poolCheckOut`), how long the connection was held
   * (`poolCheckIn`, `connectionLeaked`), or how long it took to open (`connectionCreated`).
   */
  duration?: number;
  /** Why the connection was destroyed. Set for `connectionDestroyed`. */
  reason?: DestroyReason;
  /** The error that occurred. Set for `connectFailed` and `validationError`. */
  error?: unknown;
  /** The stack trace of the code that borrowed the connection. Set for `connectionLeaked`. */
  stack?: string;
}

/** What a pool's listeners receive. The counts, such as `size`, are taken at the moment of the event. */
export interface PoolEvent<P> extends PoolCounts, PoolEventDetails {
  /** The name of the event. */
  type: PoolEventType;
  /** The pool that emitted the event. */
  pool: P;
}

/** An object that receives a pool's events through methods named after them. Every method is optional. */
export type PoolListener<P> = Partial<Record<PoolEventType, (event: PoolEvent<P>) => unknown>>;

/** @internal */
type Handler<Event> = (event: Event) => unknown;

/**
 * @internal Delivers events, in order, to listener objects and handler functions. Each call runs in its own
 * microtask, so a listener never sees the pool in the middle of a change. An error from a listener is only
 * logged.
 */
export class Emitter<Event extends { type: string }> {
  /** Whether a listener was ever added. While this is false, `hears` can skip the search for a handler. */
  #hasListened = false;
  readonly #objects = new Set<Partial<Record<Event["type"], Handler<Event>>>>();
  #functions: { type: Event["type"]; handler: Handler<Event> }[] = [];
  readonly #log: Log;

  constructor(log: Log) {
    this.#log = log;
  }

  addListener(listener: object): void {
    if (Object(listener) !== listener)
      throw new DbPoolError("CONFIG_INVALID", "a listener must be an object");
    this.#objects.add(listener);
    this.#hasListened = true;
  }

  removeListener(listener: object): void {
    this.#objects.delete(listener);
  }

  on(type: Event["type"], handler: Handler<Event>): void {
    if (typeof handler !== "function")
      throw new DbPoolError("CONFIG_INVALID", "a handler must be a function");
    this.#functions.push({ type, handler });
    this.#hasListened = true;
  }

  off(type: Event["type"], handler: Handler<Event>): void {
    this.#functions = this.#functions.filter((entry) => entry.type !== type || entry.handler !== handler);
  }

  /**
   * Whether anything listens for this event. Callers use it to avoid building an event that nobody receives.
   */
  hears(type: Event["type"]): boolean {
    return this.#hasListened && this.#hasHandler(type);
  }

  #hasHandler(type: Event["type"]): boolean {
    for (const listener of this.#objects) if (listener[type]) return true;
    return this.#functions.some((entry) => entry.type === type);
  }

  emit(event: Event): void {
    const type: Event["type"] = event.type;
    for (const listener of this.#objects) {
      if (listener[type]) this.#deliver(type, () => listener[type]?.(event));
    }
    for (const entry of this.#functions) {
      if (entry.type === type) this.#deliver(type, () => entry.handler(event));
    }
  }

  #deliver(type: string, call: () => unknown): void {
    void Promise.resolve()
      .then(call)
      .catch((error: unknown) => this.#log.error(`a ${type} listener failed: ${messageOf(error)}`));
  }
}
