/** The managers of this process. */
interface Registry<Manager> {
  live: Set<Manager>;
  /**
   * The managers by working folder and file name, as `getInstance` was called. A repeated call then needs no
   * file system access.
   */
  byRequest: Map<string, Manager>;
  /** The manager from `createInstance`, which `getInstance()` returns in preference to any file. */
  preferred?: Manager | undefined;
  /**
   * Whether code registered or removed the global shutdown hook. If set, this overrides every file's
   * `shutdownHook`.
   */
  shutdownHook?: boolean;
}

/**
 * Returns the process's registry. It lives on `globalThis`, so that a development server that reloads modules
 * opens no pool twice.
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
