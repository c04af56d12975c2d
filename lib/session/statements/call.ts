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
 * Marks a driver's error, so that `Call.fail` gives it the caller's stack. An error without a `code` keeps its
 * own stack, since it may come from a user's function, such as a type parser.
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
   * Rejects the caller. A driver's error gets a stack that leads to the caller, as it does on the plain driver.
   * Every error takes the same number of microtasks here, so callers are rejected in the order of their calls.
   */
  fail(error: unknown): void {
    // Reject by resolving with a thenable. That chains the caller's promise to `throwToCaller`, and V8 follows such
    // chains when it builds an async stack trace, so the error's new stack shows the caller.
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
