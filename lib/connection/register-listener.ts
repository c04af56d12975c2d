import { listeners } from "../plugins/registry";
import type { ConnectionPoolListener } from "./connection-pool";

/**
 * Registers a listener class, so that a file can name it, as in `local.listener0=name`. Its constructor gets
 * an object with the `listener0.*` keys.
 */
export function registerListener(
  name: string,
  Class: new (properties: never) => ConnectionPoolListener,
): void {
  listeners.register(name, Class);
}
