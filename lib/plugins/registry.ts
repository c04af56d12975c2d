import type { Driver } from "../drivers/driver";
import { DbPoolError } from "../errors";
import type { ConnectionValidator, PasswordDecoder } from "../session/connection";
import { AesDecoder } from "./aes-decoder";
import { loadError, loadExport } from "./load-export";
import { PoolTracer } from "./pool-tracer";
import { RotDecoder } from "./rot-decoder";
import { AutoCommitValidator, Select1Validator, SimpleQueryValidator } from "./validators";

type Constructor<P> = new (...parameters: never[]) => P;

/**
 * Whether a value can be called with `new`. Arrow functions and async functions cannot. The test never calls the
 * value itself.
 */
function isClass(value: unknown): value is Constructor<unknown> {
  try {
    Reflect.construct(Object, [], value as Constructor<unknown>);
    return true;
  } catch {
    return false;
  }
}

/**
 * Creates the plug-ins of one kind, such as validators, from their names. A name is looked up among the
 * registered classes, then among the built-in ones, and last as a module.
 */
class Plugins<P extends object> {
  readonly #kind: string;
  readonly #methods: readonly string[];
  readonly #builtIn: Map<string, Constructor<P>>;
  /**
   * The classes that the user registered, by lower-case name. A pool manager survives a hot reload of this module,
   * and still needs these classes afterwards. So the map is stored on `globalThis`.
   */
  readonly registered: Map<string, Constructor<P>>;

  /**
   * `kind` names the type of plug-in, such as "validator". `methods` lists the methods that each plug-in must
   * implement.
   */
  constructor(kind: string, methods: readonly string[], builtIn: Record<string, Constructor<P>>) {
    this.#kind = kind;
    this.#methods = methods;
    this.#builtIn = new Map(Object.entries(builtIn).map(([name, Class]) => [name.toLowerCase(), Class]));
    const shared = globalThis as Record<symbol, Map<string, Constructor<P>> | undefined>;
    this.registered = shared[Symbol.for(`dbpool.plugins.${kind}`)] ??= new Map<string, Constructor<P>>();
  }

  register(name: string, Class: Constructor<P>): void {
    if (typeof name !== "string" || typeof Class !== "function") {
      throw new DbPoolError("CONFIG_INVALID", `a ${this.#kind} is registered with a name and a class`);
    }
    this.registered.set(name.toLowerCase(), Class);
  }

  /**
   * Loads and instantiates a plug-in by name, or accepts a ready-made object, and checks that it has the
   * required methods. Throws an error that explains any failure.
   */
  create(given: string | P, directory: string, ...parameters: unknown[]): P {
    const label = typeof given === "string" ? `${this.#kind} ${JSON.stringify(given)}` : `the ${this.#kind}`;
    let plugin: unknown;
    try {
      const found = typeof given === "string" ? this.#find(given, directory) : given;
      plugin = isClass(found) ? Reflect.construct(found, parameters) : found;
    } catch (cause) {
      throw loadError(label, cause);
    }
    if (typeof plugin !== "object" || plugin === null) {
      const shape = this.#methods.length > 0 ? ` with ${this.#methods.join(", ")}` : "";
      throw new Error(`${label} is neither a class nor an object${shape}`);
    }
    const missing = this.#methods.find((method) => typeof Reflect.get(plugin, method) !== "function");
    if (missing) throw new Error(`${label} has no ${missing} method`);
    return plugin as P;
  }

  #find(name: string, directory: string): unknown {
    const key = name.toLowerCase();
    const short = key.replace(/^snaq\.(db|util)\./, "");
    const Class = this.registered.get(key) ?? this.registered.get(short) ?? this.#builtIn.get(short);
    const found = Class ?? loadExport(name, directory);
    if (found !== undefined) return found;
    const register = `register${this.#kind.replace(/^./, (first) => first.toUpperCase())}`;
    throw new Error(
      `it is not built in, not given to ${register}, and no package; a file is named as ./file.js#Export`,
    );
  }
}

/** @internal */
export const validators = new Plugins<ConnectionValidator>("validator", ["isValid"], {
  AutoCommitValidator,
  Select1Validator,
  SimpleQueryValidator,
});
/** @internal */
export const decoders = new Plugins<PasswordDecoder>("decoder", ["decode"], { RotDecoder, AesDecoder });
/** @internal */
export const listeners = new Plugins<object>("listener", [], { PoolTracer });
/** @internal */
export const drivers = new Plugins<Driver>("driver", ["accepts", "parseUrl", "connect", "classify"], {});

/**
 * Registers a validator class, so that a file can name it, as in `local.validator=name`. Its constructor gets
 * the pool's `validatorQuery`, if there is one.
 */
export function registerValidator(name: string, Class: new (query?: string) => ConnectionValidator): void {
  validators.register(name, Class);
}

/** Registers a password decoder class, so that a file can name it, as in `local.decoder=name`. */
export function registerDecoder(name: string, Class: new () => PasswordDecoder): void {
  decoders.register(name, Class);
}

/**
 * Registers a driver class. dbpool uses the driver for every URL for which `driver.accepts(url)` returns true. A
 * registered driver takes precedence over the built-in drivers.
 */
export function registerDriver(name: string, Class: new () => Driver): void {
  drivers.register(name, Class);
}
