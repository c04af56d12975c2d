import { DbPoolError } from "./errors";

interface Watch {
  callbacks: Set<() => void>;
  notify: () => void;
}

const watches = new WeakMap<AbortSignal, Watch>();

/**
 * Calls `callback` when the signal aborts, and returns a function that unregisters the callback. All callbacks for
 * one signal share a single event listener, because `addEventListener` gets slower with each listener that the
 * signal already has.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  let watch = watches.get(signal);
  if (!watch) {
    const callbacks = new Set<() => void>();
    watch = { callbacks, notify: () => callbacks.forEach((call) => call()) };
    watches.set(signal, watch);
  }
  const { callbacks, notify } = watch;
  if (callbacks.size === 0) signal.addEventListener("abort", notify);
  callbacks.add(callback);
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener("abort", notify);
  };
}

/**
 * Returns a `CONFIG_INVALID` error if `signal` is not an `AbortSignal`, for example if the user passed the
 * `AbortController` by mistake. Otherwise returns undefined.
 */
export function signalError(signal: Partial<AbortSignal>, pool: string): DbPoolError | undefined {
  if (typeof signal.addEventListener === "function") return undefined;
  return new DbPoolError("CONFIG_INVALID", "signal must be an AbortSignal", { pool });
}
