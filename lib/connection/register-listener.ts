import { listeners } from "../plugins/registry";
import type { ConnectionPoolListener } from "./connection-pool";

/**
 * Registers a listener class under a name that a configuration file can refer to, as in `local.listener0=name`. The
 * class's constructor receives an object with the file's `listener0.*` properties.
 */
export function registerListener(
  name: string,
  Class: new (properties: never) => ConnectionPoolListener,
): void {
  listeners.register(name, Class);
}
