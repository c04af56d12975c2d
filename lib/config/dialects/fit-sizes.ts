import type { PoolSettings, Report } from "../../settings";

/**
 * Fills in a Java pool's default sizes, and lowers any size that exceeds the maximum, as the Java pools do.
 */
export function fitSizes(
  given: Partial<PoolSettings>,
  defaults: Partial<PoolSettings>,
  report: Report,
): Partial<PoolSettings> {
  const settings = { ...defaults, ...given };
  const lower = (key: "minPool" | "maxPool" | "init", limit: number | undefined, to: string): void => {
    const value = settings[key];
    if (value === undefined || limit === undefined || limit < 0 || value <= limit) return;
    if (given[key] !== undefined && value !== Infinity) {
      report("warning", key, `${value} is above the ${to}, and is lowered to ${limit}`);
    }
    settings[key] = limit;
  };
  for (const key of ["minPool", "maxPool", "init"] as const) {
    if (settings.maxSize !== 0) lower(key, settings.maxSize, "pool's maximum size");
  }
  // HikariCP's minimum size defaults to its maximum size. That default is stored as `minPool: Infinity`, and the
  // loop above lowers it to `maxSize`. In a pool without a maximum the value is still Infinity, so delete it.
  if (settings.minPool === Infinity && given.minPool === undefined) delete settings.minPool;
  const { minPool = 0, maxPool = Infinity } = settings;
  if (given.maxPool !== undefined) lower("minPool", maxPool, "most kept idle");
  else if (minPool > maxPool) settings.maxPool = minPool;
  return settings;
}
