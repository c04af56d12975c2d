import { AsyncLocalStorage } from "node:async_hooks";
import type { Scope } from "../transactions/scope";

/**
 * Maps each key to the transaction or savepoint that the running code is inside. It is created on first use,
 * because an `AsyncLocalStorage` slows down every promise in the process.
 */
let storage: AsyncLocalStorage<ReadonlyMap<object, Scope | undefined> | undefined> | undefined;

/** The key under which the async context holds the scope of the innermost `transaction` or nested `atomic` callback. */
export const FUNCTION = {};

/** Returns an object that identifies the current `atomic` call, or undefined outside any such call. */
export function currentContext(): object | undefined {
  return storage?.getStore();
}

/** The scope that `runInside` has set for this key in the current async context. */
export function scopeOfContext(key: object): Scope | undefined {
  return storage?.getStore()?.get(key);
}

/**
 * Runs `work` in an async context where `key` leads to `scope`. The result is awaited inside that context too,
 * because Drizzle, Knex and Prisma run a query only when it is awaited.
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
