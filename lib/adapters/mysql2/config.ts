import type { ConnectionPool } from "../../connection/connection-pool";
import { VALUE_OPTIONS } from "../../drivers/mysql/values/value-options";
import { addressOf } from "../address";
import { assertValueOptions } from "../checks";

/**
 * Holds one adapter's mysql2 options for converting values, such as `typeCast`. It also creates the `config` objects
 * through which users read and change those options.
 */
export class AdapterConfig {
  /**
   * The adapter's options for converting values. Treat this object as immutable, and replace it to change an option.
   * Borrowed connections and queued statements hold a reference to the object, and must keep the old options.
   */
  options: object;
  readonly #pool: ConnectionPool;

  constructor(pool: ConnectionPool, options: object) {
    assertValueOptions(pool, options, VALUE_OPTIONS);
    this.options = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
    this.#pool = pool;
  }

  get poolOptions(): Record<string, unknown> | undefined {
    return this.#pool.setup.target.options;
  }

  readonly warn = (message: string): void => this.#pool.engine.log.warn(message);

  /**
   * Creates a mysql2-style `config` object without the password. Assigning an option that converts values, such as
   * `timezone`, calls `onChange`. Assigning any other option, except `trace`, throws.
   */
  view(onChange: (change: object) => void): object {
    const {
      timezone = "local",
      trace = true,
      stringifyObjects,
      noBackslashEscapes,
      namedPlaceholders,
    } = this.poolOptions ?? {};
    const shown = { timezone, trace, stringifyObjects, noBackslashEscapes, namedPlaceholders };
    return new Proxy(Object.assign(shown, addressOf(this.#pool.setup), this.options), {
      set: (config, name, value: unknown) => {
        // `trace` only needs to be stored, since mysql2's promise wrappers read it from this object.
        if (typeof name === "string" && name !== "trace") {
          assertValueOptions(this.#pool, { [name]: value }, VALUE_OPTIONS);
          onChange({ [name]: value });
        }
        return Reflect.set(config, name, value);
      },
    });
  }
}
