export type Callback = (error: unknown, ...results: unknown[]) => void;

/** Splits the `values, callback` that end a call, either of which may be missing. */
export function splitArguments(values: unknown, callback: unknown): [unknown, Callback | undefined] {
  if (typeof values === "function") return [undefined, values as Callback];
  if (callback && typeof callback !== "function") throw new TypeError("the callback is not a function");
  return [values, callback ? (callback as Callback) : undefined];
}

/**
 * Returns the promise, or gives its outcome to the callback if there is one. That runs in the caller's
 * async context, and outside the promise, so that what it throws is an uncaught exception.
 */
export function answer<R>(
  promise: Promise<R>,
  callback: Callback | undefined,
  toArguments: (result: R) => unknown[] = (result) => [result],
): Promise<R> | undefined {
  if (!callback) return promise;
  promise.then(
    (result) => process.nextTick(callback, null, ...toArguments(result)),
    (error: unknown) => process.nextTick(callback, error),
  );
  return undefined;
}
