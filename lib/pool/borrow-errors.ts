import { DbPoolError } from "../errors";
import type { ConnectFailure } from "./lifecycle/creator";
import type { EngineState } from "./state";
import type { Holder } from "./stats";

export function releasedError(pool: string): DbPoolError {
  return new DbPoolError("POOL_RELEASED", "the pool has been released", { pool });
}

export function badTimeoutError(pool: string, timeout: unknown): DbPoolError {
  const message = `a timeout must be a number of milliseconds, 0 or more, not ${typeof timeout} ${String(timeout)}`;
  return new DbPoolError("CONFIG_INVALID", message, { pool });
}

export function connectError(pool: string, failure: ConnectFailure): DbPoolError {
  return new DbPoolError("CONNECT_FAILED", failure.description, { pool, cause: failure.error });
}

/** Describes the oldest borrows for an error or a log line: their ages, and their stacks where known. */
export function describeHolders(holders: Holder[]): string {
  if (holders.length === 0) return "";
  const ages = holders.map(({ age }) => `${Math.round(age)} ms`).join(", ");
  const stacks = holders.map(({ age, stack }) =>
    stack ? `\nheld for ${Math.round(age)} ms, borrowed\n${stack}` : "",
  );
  return `; oldest holders: ${ages}${stacks.join("")}`;
}

/**
 * Returns a function that builds the error for a borrow that timed out after `waited` milliseconds. The error is
 * `POOL_TIMEOUT` if the pool was busy, and `CONNECT_FAILED` if the server could not be reached. This outer function
 * reads the pool's state once, so that many borrows that time out together share that cost.
 */
export function timeoutErrors<T>(engineState: EngineState<T>, now: number): (waited: number) => DbPoolError {
  const { name: pool, settings, isSuspended, slots, waiters, creator, budget } = engineState;
  const { failure, pending } = creator;
  const isBusy = isSuspended || (settings.maxSize > 0 && slots.borrowedCount >= settings.maxSize);
  if (!isBusy && failure) return () => connectError(pool, failure);
  const isSilent = !isBusy && slots.borrowedCount === 0 && pending.size > 0;
  const items = `${slots.borrowedCount} in use, ${slots.idle.slots.length} idle, ${pending.size} opening`;
  let state = `${items}, ${waiters.size} waiting, maxSize ${settings.maxSize}`;
  if (isSuspended) state = `the pool is suspended; ${state}`;
  else if (budget?.isUsedUp) state = `maxConnections is used up; ${state}`;
  state += describeHolders(slots.holders(now));
  return (waited) => {
    const time = `${Math.round(waited)} ms`;
    // Report an unresponsive server only if the borrower really waited. With a timeout of 0, the server had no time
    // to answer.
    if (isSilent && waited > 0) {
      const cause = new Error(`the server has not answered after ${time}`);
      return new DbPoolError("CONNECT_FAILED", `could not connect: ${cause.message}`, { pool, cause });
    }
    return new DbPoolError("POOL_TIMEOUT", `no connection after ${time}: ${state}`, { pool });
  };
}
