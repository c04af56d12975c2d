/**
 * The property under which an adapter's client stores its cancel function. The symbol also marks Knex's `cancelQuery`
 * as patched. It is a global symbol, so that several copies of dbpool patch Knex only once.
 */
export const CANCEL = Symbol.for("dbpool.knex.cancel");
const DIALECT_PATH = /[\\/]knex[\\/]lib[\\/]dialects[\\/]\w+[\\/]index\.js$/;

type CancelQuery = (this: unknown, connection: { [CANCEL]?: () => Promise<void> }) => unknown;

/** For each pool, whether Knex was found. Searching the module cache is too slow to do at every borrow. */
const searches = new WeakMap<object, boolean>();

/**
 * Patches `cancelQuery` in every loaded Knex dialect, so that dbpool cancels the statements on dbpool's connections.
 * Returns whether a dialect was found.
 *
 * Knex normally cancels by opening a new connection. With the `connectionPool` option, Knex does not know the
 * server's address. Knex would connect to the driver's default host, and might stop an unrelated statement there.
 */
function redirectCancels(): boolean {
  let isFound = false;
  // A bundler may leave no module cache.
  const modules = (require.cache as typeof require.cache | undefined) ?? {};
  for (const path of Object.keys(modules).filter((path) => DIALECT_PATH.test(path))) {
    const { prototype } = modules[path]?.exports as { prototype?: { cancelQuery?: CancelQuery } };
    const original = prototype?.cancelQuery;
    if (!original) continue;
    isFound = true;
    if (CANCEL in original) continue;
    const cancelQuery: CancelQuery = function (connection) {
      return connection[CANCEL] ? Promise.resolve(connection[CANCEL]()) : original.call(this, connection);
    };
    prototype.cancelQuery = Object.assign(cancelQuery, { [CANCEL]: true });
  }
  return isFound;
}

/** Patches Knex so that dbpool, and not Knex, cancels this pool's statements. Returns false if Knex cannot be found. */
export function takeOverCancels(pool: object): boolean {
  if (!searches.has(pool)) searches.set(pool, redirectCancels());
  return searches.get(pool) === true;
}
