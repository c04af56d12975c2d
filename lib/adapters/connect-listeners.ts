import type { EventEmitter } from "node:events";
import { isPromise } from "node:util/types";

/** For each client, the promises that the pool's async connect listeners returned. */
const outcomes = new WeakMap<object, unknown[]>();

/** Emits the event for a new connection. Unlike `emit`, it keeps the promises that async listeners return. */
export function emitConnect(
  emitter: Pick<EventEmitter, "rawListeners">,
  event: string,
  client: object,
): boolean {
  const listeners = emitter.rawListeners(event) as ((client: object) => unknown)[];
  const results = listeners.map((listener) => listener.call(emitter, client));
  outcomes.set(client, [...(outcomes.get(client) ?? []), ...results.filter(isPromise)]);
  return listeners.length > 0;
}

/** Waits for the async listeners that `emitConnect` called with this client. */
export function listenersDone(client: object): Promise<unknown> {
  return Promise.all(outcomes.get(client) ?? []);
}
