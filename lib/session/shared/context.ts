import { AsyncLocalStorage } from "node:async_hooks";
import type { Scope } from "../transactions/scope";

/**
 * Records which transaction or savepoint the running code is inside. Each pool that uses `atomic` has its own key in
 * the map. The storage is created on first use, because an `AsyncLocalStorage` slows down every promise in the
 * process.
 */
let storage: AsyncLocalStorage<ReadonlyMap<object, Scope | undefined> | undefined> | undefined;

/**
 * A key into the async context's map. The value under this key is the transaction or savepoint of the innermost
 * running `transaction` callback or nested `atomic` callback.
 */
export const FUNCTION = {};

/** Returns an object that identifies the current `atomic` call, or undefined outside any such call. */
export function currentContext(): object | undefined {
  return storage?.getStore();
}

/** Returns the transaction or savepoint that `runInside` stored under `key` in the current async context. */
export function scopeOfContext(key: object): Scope | undefined {
  return storage?.getStore()?.get(key);
}

/**
 * Runs `work` in an async context that maps `key` to `scope`. The result is awaited inside that context too, because
 * Drizzle, Knex and Prisma do not start a query until it is awaited.
 */
export function runInside<R>(
  key: object,
  scope: Scope | undefined,
  work: () => R | PromiseLike<R>,
): Promise<R> {
  const run = async (): Promise<R> => await work();
  if (!scope && !storage) return run();
  storage ??= new AsyncLocalStorage();
  return storage.run(new Map(storage.getStore()).set(key, scope), run);
}

/** Calls `work` outside the `atomic` calls of all pools. Other async context stays as it is. */
export function outsideAll<R>(work: () => R): R {
  return storage ? storage.run(undefined, work) : work();
}
