import type { ConnectionPool } from "../../connection/connection-pool";
import { VALUE_OPTIONS } from "../../drivers/mysql/values/value-options";
import { assertValueOptions } from "../value-options";

/** An adapter's options for values, and the `config` objects that show them and take changes. */
export class AdapterConfig {
  /** Replaced, never changed: borrows and waiting statements hold on to it. */
  options: object;
  readonly #pool: ConnectionPool;
  readonly #address: () => object;

  constructor(pool: ConnectionPool, options: object, address: () => object) {
    assertValueOptions(pool.getName(), options, VALUE_OPTIONS);
    this.options = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
    this.#pool = pool;
    this.#address = address;
  }

  get poolOptions(): Record<string, unknown> | undefined {
    return this.#pool.setup.target.options;
  }

  readonly warn = (message: string): void => this.#pool.engine.log.warn(message);

  /** A connection's `config`, with no password. Setting an option for values calls `onChange`; others are refused. */
  view(onChange: (change: object) => void): object {
    const {
      timezone = "local",
      trace = true,
      stringifyObjects,
      noBackslashEscapes,
      namedPlaceholders,
    } = this.poolOptions ?? {};
    const shown = { timezone, trace, stringifyObjects, noBackslashEscapes, namedPlaceholders };
    return new Proxy(Object.assign(shown, this.#address(), this.options), {
      set: (config, name, value: unknown) => {
        // mysql2's promise wrappers read `trace` from here.
        if (typeof name === "string" && name !== "trace") {
          assertValueOptions(this.#pool.getName(), { [name]: value }, VALUE_OPTIONS);
          onChange({ [name]: value });
        }
        return Reflect.set(config, name, value);
      },
    });
  }
}
