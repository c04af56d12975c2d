import { AsyncResource } from "node:async_hooks";
import { raceDeadline } from "../../deadline";
import { ignore } from "../../errors";

/** The timeout and abort signal of a call, and the function that stops the work when either fires. */
export interface Limits {
  /** Milliseconds. 0 is no limit. */
  timeout: number;
  signal?: AbortSignal | undefined;
  timeoutError(): Error;
  /** Stops the work after its caller has been rejected with `error`. It must not reject. */
  interrupt(error: unknown, work: Promise<unknown>): Promise<void> | void;
}

/** Errors that a driver made while it read its socket. Their stacks do not show who made the call. */
const driverErrors = new WeakSet<object>();

/**
 * Marks an error as coming from the driver, so that `Call.fail` replaces its stack trace with the caller's. An error
 * without a `code` is not marked. It may come from user code, such as a type parser, where the original stack is more
 * useful.
 */
export function noteDriverError(error: unknown): void {
  const hasCode = typeof (error as { code?: unknown } | undefined)?.code === "string";
  if (hasCode && Object.isExtensible(error)) driverErrors.add(error as object);
}

function throwToCaller(error: unknown): never {
  if (driverErrors.delete(error as object)) Error.captureStackTrace(error as object, throwToCaller);
  throw error;
}

/**
 * The promise that one caller waits on. It is separate from the work's own promise, because a timeout or an
 * abort rejects the caller at once, while the session stays busy until the work has really stopped.
 */
export class Call<R = unknown> {
  readonly promise: Promise<R>;
  resolve!: (result: R) => void;
  reject!: (error: unknown) => void;
  #givenUp: { error: unknown } | undefined = undefined;
  #onGiveUp: ((error: unknown) => void) | undefined = undefined;
  #context: AsyncResource | undefined = undefined;

  constructor() {
    this.promise = new Promise<R>((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }

  /**
   * Rejects the caller's promise. A driver error also gets a new stack trace that shows the calling code, as it would
   * with the plain driver. All other errors pass through the same number of microtasks, so that callers are rejected
   * in the order of their calls.
   */
  fail(error: unknown): void {
    // Reject indirectly, by resolving with a thenable that rejects. This links the caller's promise to
    // `throwToCaller`, which captures the new stack trace. V8 follows promise links when it builds an async stack
    // trace, so the trace includes the caller.
    const then = (resolve: () => void, reject: () => void): unknown =>
      Promise.reject(error).catch(throwToCaller).then(resolve, reject);
    this.resolve({ then } as R);
  }

  /** Remembers the caller's async context, so that `inContext` can run work in it later. */
  keepContext(): this {
    this.#context = new AsyncResource("dbpool");
    return this;
  }

  inContext<T>(work: () => T): T {
    return this.#context ? this.#context.runInAsyncScope(work) : work();
  }

  /** Throws if the caller has timed out or aborted. Work with several steps calls this between steps to stop early. */
  assertWanted(): void {
    if (this.#givenUp) throw this.#givenUp.error;
  }

  /**
   * Waits for `work`, but rejects as soon as the caller times out or aborts. Use it for work that a cancel request to
   * the server cannot stop, such as reading a batch's rows from the user's iterator.
   */
  unlessGivenUp<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#onGiveUp = reject;
      work.then(resolve, reject);
      this.assertWanted();
    });
  }

  /**
   * Applies a timeout and an abort signal to `work`. When either fires, the caller's promise rejects at once, but
   * the promise returned here settles only when the work has stopped.
   */
  limit<T>(work: Promise<T>, limits: Limits | undefined): Promise<T> {
    return limits ? this.#limit(work, limits) : work;
  }

  async #limit<T>(work: Promise<T>, limits: Limits): Promise<T> {
    let stopping: Promise<void> | undefined;
    const giveUp = (error: unknown): void => {
      this.#givenUp ??= { error };
      this.reject(error);
      this.#onGiveUp?.(error);
      stopping = Promise.resolve(limits.interrupt(error, work));
    };
    raceDeadline(limits, work, giveUp).catch(ignore);
    try {
      return await work;
    } finally {
      if (stopping) await stopping;
    }
  }
}
