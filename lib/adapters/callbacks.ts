import { onNextTick } from "../clock";

export type Callback = (error: unknown, ...results: unknown[]) => void;

/**
 * Returns `[values, callback]` from the last two arguments of `query(sql, values, callback)`. Either may be omitted.
 */
export function splitArguments(values: unknown, callback: unknown): [unknown, Callback | undefined] {
  if (typeof values === "function") return [undefined, values as Callback];
  if (callback && typeof callback !== "function") throw new TypeError("the callback is not a function");
  return [values, callback ? (callback as Callback) : undefined];
}

/** Calls a user's callback. An error that it throws becomes an uncaught exception, as with the drivers. */
function callBack(callback: Callback, error: unknown, results: unknown[]): void {
  try {
    callback(error, ...results);
  } catch (thrown) {
    onNextTick(() => {
      throw thrown;
    });
  }
}

/**
 * Lets one method support both promises and callbacks. Without a callback, it returns the promise. With a callback, it
 * passes the promise's error or result to the callback, in the caller's async context.
 */
export function answer<R>(
  promise: Promise<R>,
  callback: Callback | undefined,
  toArguments: (result: R) => unknown[] = (result) => [result],
): Promise<R> | undefined {
  if (!callback) return promise;
  promise.then(
    (result) => callBack(callback, null, toArguments(result)),
    (error: unknown) => callBack(callback, error, []),
  );
  return undefined;
}

/**
 * Wraps a callback so that its error argument is `undefined` on success, instead of `null`. Most methods of pg's and
 * mysql2's pools call their callbacks that way.
 */
export function withUndefinedError(callback: Callback): Callback {
  return (error, ...results) => callback(error ?? undefined, ...results);
}
