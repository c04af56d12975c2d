import type { Duplex } from "node:stream";
import type { Credentials, Driver, Host } from "../drivers/driver";
import type { ConnectionValidator, PasswordDecoder } from "../session/connection";
import type { Isolation, PoolSettings } from "../settings";

/**
 * A function that gives the password, or the user and the password. It is called at every connect, so it
 * suits tokens that expire.
 */
export type PasswordProvider = () => string | Credentials | PromiseLike<string | Credentials>;

type Widened =
  | "driver"
  | "password"
  | "decoder"
  | "validator"
  | "types"
  | "isolation"
  | "listeners"
  | "replicas"
  | "mbean";

/** The options that a pool takes both with and without a manager. Times are milliseconds. */
export interface BaseOptions extends Partial<Omit<PoolSettings, Widened>> {
  /** The database's JDBC, `postgres://` or `mysql://` URL. */
  url: string;
  /** A driver object, or a driver's name as written in a configuration file. By default the URL selects the driver. */
  driver?: string | Driver;
  /** The login password, or a function that gives it at every connect. */
  password?: string | PasswordProvider;
  /** Decodes the password at every connect. Pass a decoder object, or its name as written in a configuration file. */
  decoder?: string | PasswordDecoder;
  /**
   * Checks a connection before it is lent. Pass a validator object, or its name as written in a configuration file.
   * The default is the driver's ping.
   */
  validator?: string | ConnectionValidator;
  /**
   * Changes how values are read. Give pg's `{getTypeParser}`, mysql2's `typeCast` or oracledb's
   * `fetchTypeHandler`, or the name of a module that exports it.
   */
  types?: string | object;
  /** The isolation level that every borrower starts with. The default is the server's. */
  isolation?: Isolation | Lowercase<Isolation>;
  /** The driver's TLS options. This is short for `prop.ssl`. */
  ssl?: boolean | string | object;
  /**
   * A function that opens the socket to the server, replacing the normal TCP connect. Use it for a cloud connector or
   * an SSH tunnel. It must return a new stream at each call. This is short for `prop.stream`.
   */
  stream?: (server: Host) => Duplex | PromiseLike<Duplex>;
  /** Properties for the driver, under their JDBC names or the driver's own names. */
  prop?: Readonly<Record<string, unknown>>;
}

/** @internal The options that a `Setup` is made from, with or without a manager. */
export interface SetupOptions extends BaseOptions {
  listeners?: readonly (string | object)[];
  replicas?: readonly string[];
  mbean?: boolean;
}

/** The options of one borrow. */
export interface BorrowOptions {
  /**
   * The time limit in milliseconds for queueing, connecting and validating together. 0 does not queue.
   * Default: `connectionTimeout`.
   */
  timeout?: number;
  /** Aborting this signal ends the wait for a connection, and rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Allows the connection to come from one of the pool's read replicas. */
  readOnly?: boolean;
}
