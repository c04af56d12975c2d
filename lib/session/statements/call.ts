import { AsyncResource } from "node:async_hooks";
import { raceDeadline } from "../../deadline";
import { ignore } from "../../errors";

export interface Limits {
  /** 0 is no limit. */
  timeout: number;
  signal?: AbortSignal | undefined;
  timeoutError(): Error;
  /** Stops the work once its caller has been rejected. Must not reject. */
  interrupt(error: unknown, work: Promise<unknown>): Promise<void> | void;
}

/** Errors that were made in a socket's handler, whose stack says nothing of the call. */
const driverErrors = new WeakSet<object>();

/** One without a code may come from a user's own function, such as a type parser, and keeps its stack. */
export function noteDriverError(error: unknown): void {
  const hasCode = typeof (error as { code?: unknown } | undefined)?.code === "string";
  if (hasCode && Object.isExtensible(error)) driverErrors.add(error as object);
}

function throwToCaller(error: unknown): never {
  if (driverErrors.delete(error as object)) Error.captureStackTrace(error as object, throwToCaller);
  throw error;
}

/** A caller's wait for some work. The caller may be rejected before that work has ended. */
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

  /** Rejects with a stack that leads to the caller, as the drivers do. Any error takes as long, to keep the order. */
  fail(error: unknown): void {
    // V8 finds those who await a promise only from a reaction that leads to its own resolving functions.
    const then = (resolve: () => void, reject: () => void): unknown =>
      Promise.reject(error).catch(throwToCaller).then(resolve, reject);
    this.resolve({ then } as R);
  }

  /** Keeps the caller's async context, for work that starts later. */
  keepContext(): this {
    this.#context = new AsyncResource("dbpool");
    return this;
  }

  inContext<T>(work: () => T): T {
    return this.#context ? this.#context.runInAsyncScope(work) : work();
  }

  /** For work of several steps: throws once a limit has rejected the caller. */
  assertWanted(): void {
    if (this.#givenUp) throw this.#givenUp.error;
  }

  /** Waits for something other than the server, and no longer than the caller does. */
  unlessGivenUp<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#onGiveUp = reject;
      work.then(resolve, reject);
      this.assertWanted();
    });
  }

  /** At a limit the caller is rejected at once. What this returns settles only when the work has stopped. */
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
