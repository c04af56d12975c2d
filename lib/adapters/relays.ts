import { AsyncResource } from "node:async_hooks";
import type { EventEmitter } from "node:events";
import { onNextTurn, systemClock } from "../clock";
import type { Session } from "../session/session";

/**
 * Passes events from the driver's own client to the client that one borrower holds. It owns the listeners that it
 * adds to the driver's client, and removes them at the return, so that no borrower hears the next one's events.
 */
export class Relays {
  readonly #session: Session;
  readonly #raw: EventEmitter;
  readonly #listeners = new Map<string, (...values: unknown[]) => void>();
  /** The events that are still passed on after the return. */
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
    // pg emits "drain" after every statement, because the other statements wait in the session's queue.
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

  /** Lets the "error" and "end" listeners added so far outlast the return, so that they hear of an idle loss. */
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
    // A lost connection keeps its listeners: it has no next borrower, and its "end" event may be yet to come.
    if (this.#session.death) return;
    for (const [event, listener] of this.#listeners) {
      if (!this.#lastingEvents.includes(event)) this.#raw.off(event, listener);
    }
  }
}
