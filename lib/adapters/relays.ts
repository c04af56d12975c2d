import { AsyncResource } from "node:async_hooks";
import type { EventEmitter } from "node:events";
import { onNextTurn, systemClock } from "../clock";
import type { Session } from "../session/session";

/**
 * Forwards events from the driver's own client to the client object that one borrower holds. It removes its listeners
 * when the connection is returned to the pool, so that a borrower never receives the next borrower's events.
 */
export class Relays {
  readonly #session: Session;
  readonly #raw: EventEmitter;
  readonly #listeners = new Map<string, (...values: unknown[]) => void>();
  /** The events that are still forwarded after the connection has been returned to the pool. */
  #lastingEvents: readonly string[] = [];
  #isReturned = false;
  #stopKeepingAlive: (() => void) | undefined;

  constructor(session: Session) {
    this.#session = session;
    this.#raw = session.driverConnection.raw as EventEmitter;
  }

  has(event: string): boolean {
    return this.#listeners.has(event);
  }

  /** Starts passing an event on to `target`. An "error" that `target` has no listener for is dropped. */
  add(event: string, target: EventEmitter): void {
    const emit = (...values: unknown[]): void => {
      if (target.listenerCount(event) > 0) target.emit(event, ...values);
    };
    // pg emits "drain" when its queue of statements is empty. dbpool queues statements itself and passes them to pg
    // one at a time, so pg emits "drain" after every statement. Forward the event only if dbpool's queue is empty
    // too.
    const emitIfDrained = (): void =>
      onNextTurn(() => this.#isReturned || this.#session.queue.isBusy || emit());
    const listener = AsyncResource.bind(event === "drain" ? emitIfDrained : emit);
    this.#listeners.set(event, listener);
    this.#raw.on(event, listener);
    if (event === "notification" && !this.#session.death) this.#keepProcessAlive();
  }

  /** Keeps the process alive until the connection is returned or closed. */
  #keepProcessAlive(): void {
    const stop = (this.#stopKeepingAlive = () => {
      this.#stopKeepingAlive = undefined;
      this.#raw.off("end", stop);
      systemClock.letGo();
    });
    systemClock.hold();
    this.#raw.once("end", stop);
  }

  /**
   * Keeps forwarding "error" and "end" after the connection is released to the pool, so that listeners learn when an
   * idle connection is lost. Applies to each of the two events only if it already has a listener.
   */
  keepLossListeners(): void {
    this.#lastingEvents = ["error", "end"].filter((event) => this.has(event));
  }

  /** Undoes `keepLossListeners`. */
  dropLossListeners(): void {
    this.#lastingEvents = [];
    if (this.#isReturned) this.onReturn();
  }

  onReturn(): void {
    this.#isReturned = true;
    this.#stopKeepingAlive?.();
    // If the connection was lost, keep the listeners: nobody will borrow it again, and its "end" event may still come.
    if (this.#session.death) return;
    for (const [event, listener] of this.#listeners) {
      if (!this.#lastingEvents.includes(event)) this.#raw.off(event, listener);
    }
  }
}
