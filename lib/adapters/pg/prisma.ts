import { DbPoolError } from "../../errors";
import { currentContext } from "../../session/shared/context";

/**
 * Prisma's private class that batches calls. It sends all the calls made in one tick together, in the async context of
 * the first call.
 */
interface DataLoader {
  options: unknown;
  request(call: unknown): Promise<unknown>;
}

/** The name of the "error" listener that Prisma adds to its pool. */
export const PRISMA_LISTENER = "onIdleClientError";

let hasIsolated = false;

/**
 * Whether Prisma might send the caller's statements in one batch with another request's statements, and so in the
 * wrong transaction. The risk exists inside `atomic`, until `isolatePrisma` has been called.
 */
export function mayPrismaMix(): boolean {
  return !hasIsolated && currentContext() !== undefined;
}

/**
 * Keeps each call of a Prisma client in its own caller's `atomic`, and returns the client. Without this, Prisma sends
 * the `findUnique` calls and `$transaction([...])` arrays of one tick together, in the first caller's transaction.
 *
 * @example
 * ```ts
 * const prisma = isolatePrisma(new PrismaClient({ adapter: new PrismaPg(asPgPool(pool)) }));
 * ```
 */
export function isolatePrisma<Client extends object>(prisma: Client): Client {
  const common = (prisma as { _requestHandler?: { dataloader?: DataLoader } } | null | undefined)
    ?._requestHandler?.dataloader;
  if (typeof common?.request !== "function" || !common.options) {
    throw new DbPoolError("CONFIG_INVALID", "isolatePrisma takes a PrismaClient of Prisma 7");
  }
  const Loader = common.constructor as new (options: unknown) => DataLoader;
  const loaders = new WeakMap<object, DataLoader>();
  common.request = (call) => {
    const context = currentContext() ?? common;
    const loader = loaders.get(context) ?? new Loader(common.options);
    loaders.set(context, loader);
    return loader.request(call);
  };
  hasIsolated = true;
  return prisma;
}
