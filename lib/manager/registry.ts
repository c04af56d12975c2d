/** The managers of this process. */
interface Registry<Manager> {
  live: Set<Manager>;
  /**
   * Caches the result of `getInstance`, keyed by the working directory and the requested file name, so that a
   * repeated call needs no file system access.
   */
  byRequest: Map<string, Manager>;
  /** The manager from `createInstance`, which `getInstance()` returns in preference to any file. */
  preferred?: Manager | undefined;
  /**
   * True after `registerGlobalShutdownHook`, and false after `removeGlobalShutdownHook`. Either value overrides
   * `shutdownHook` in every settings file.
   */
  shutdownHook?: boolean;
}

/**
 * Returns the registry of this process's managers. It is stored on `globalThis` so that it survives a module
 * reload. Otherwise a development server with hot reloading would open every pool again.
 */
export function sharedRegistry<Manager>(): Registry<Manager> {
  const globals = globalThis as Record<symbol, Registry<Manager> | undefined>;
  return (globals[Symbol.for("dbpool.managers")] ??= { live: new Set(), byRequest: new Map() });
}

export function unregister<Manager>(registry: Registry<Manager>, manager: Manager): void {
  registry.live.delete(manager);
  for (const [request, found] of registry.byRequest) {
    if (found === manager) registry.byRequest.delete(request);
  }
  if (registry.preferred === manager) registry.preferred = undefined;
}
