import type { Absence, Config, Note, PoolConfig } from "./config";

/** Reports pools that share a name, and replicas that do not exist or cannot serve as replicas. */
export function checkNames(pools: PoolConfig[], disabled: Absence[], note: Note): void {
  const byName = new Map<string, PoolConfig>();
  for (const pool of pools) {
    if (byName.has(pool.name.toLowerCase()))
      note("error", pool.placeOf("url"), `two pools are named "${pool.name}"`);
    byName.set(pool.name.toLowerCase(), pool);
  }
  for (const pool of pools) {
    const refuse = (message: string): void => note("error", pool.placeOf("replicas"), message);
    for (const name of pool.settings.replicas ?? []) {
      const replica = byName.get(name.toLowerCase());
      if (!replica && disabled.some((each) => each.name?.toLowerCase() === name.toLowerCase()))
        note("warning", pool.placeOf("replicas"), `the replica "${name}" is disabled, and is not used`);
      else if (!replica)
        refuse(
          /[:@]/.test(name) ? "replicas takes names of pools, not addresses" : `there is no pool "${name}"`,
        );
      else if (replica === pool) refuse("a pool cannot be its own replica");
      else if (replica.settings.replicas?.length) refuse(`the replica "${name}" has replicas of its own`);
    }
  }
}

function sumOfMinimums(pools: PoolConfig[]): number {
  return pools.reduce((sum, { settings }) => sum + (settings.minPool ?? 0), 0);
}

/**
 * Resolves a conflict in which the pools' `minPool` values add up to more than `maxConnections` (`budget`). It
 * deletes every `minPool` that was translated from a Java pool's settings, such as HikariCP's `minimumIdle`.
 * `maxConnections` wins, because the user wrote that key specifically for dbpool.
 */
export function dropForeignMinimums(pools: PoolConfig[], budget: number, note: Note): void {
  if (budget === 0 || sumOfMinimums(pools) <= budget) return;
  for (const pool of pools) {
    const { name, readAs, optional, settings } = pool;
    if (!settings.minPool || !(readAs ?? optional.has("minPool"))) continue;
    const message = `the pool "${name}" keeps no minimum, as the minimums exceed maxConnections`;
    note("warning", pool.placeOf("minPool"), message);
    delete settings.minPool;
    delete settings.init;
  }
}

/**
 * Reports a `maxConnections` that is below the sum of the pools' `minPool` values, or too small for a pool to
 * start.
 */
export function checkBudget(
  { pools, manager, placeOf }: Pick<Config, "pools" | "manager" | "placeOf">,
  note: Note,
): void {
  const budget = manager.maxConnections || Infinity;
  const place = placeOf("maxConnections");
  const minimums = sumOfMinimums(pools);
  if (budget < minimums) {
    return note("error", place, `${budget} is below the sum of the pools' minimums, ${minimums}`);
  }
  // Find a pool that has no room to start. A starting pool needs `init` connections, and at least one. The room for
  // those connections is `maxConnections` minus the `minPool` values of all other pools.
  const cramped = pools.find(
    ({ settings: { init = 0, minPool = 0 } }) => Math.max(init, 1) - minPool > budget - minimums,
  );
  if (cramped) {
    const message = `${budget} leaves too little room to start the pool "${cramped.name}", so ready() would time out`;
    note("warning", place, message);
  }
}
