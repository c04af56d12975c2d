import type { DriverOptions } from "../orm-options";

/** What Sequelize asks of the pool of its connection manager. */
export interface SequelizePool {
  /** The number of borrowed connections. */
  readonly using: number;
  /** The number of connections that are borrowed, idle or opening. */
  readonly size: number;
  readonly available: number;
  readonly waiting: number;
  readonly minSize: number;
  readonly maxSize: number;
  acquire(): Promise<object>;
  release(connection: object): void;
  destroy(connection: object): void;
  drain(): Promise<void>;
  destroyAllNow(): Promise<void>;
}

export interface ConnectionManager {
  config: object;
  pool: SequelizePool;
  /** Set while the first query asks for the server's version. */
  versionPromise?: Promise<unknown> | null;
  getConnection(options?: object): Promise<object>;
  validate(connection: object): boolean;
  initPools(): void;
  _connect(): Promise<object>;
  _disconnect(connection: object): Promise<void> | void;
}

type ErrorClass = new (cause: unknown) => Error;

/** The parts of a Sequelize 6 instance that `attachSequelize` uses. Most are missing from Sequelize's typings. */
export interface Sequelize {
  Sequelize: Record<
    | "AccessDeniedError"
    | "ConnectionAcquireTimeoutError"
    | "ConnectionError"
    | "ConnectionRefusedError"
    | "HostNotFoundError"
    | "HostNotReachableError",
    ErrorClass
  >;
  options: {
    timezone: string;
    standardConformingStrings?: boolean;
    clientMinMessages?: string | false;
    pool?: DriverOptions;
  };
  config: {
    database?: string;
    dialectOptions?: DriverOptions;
    keepDefaultTimezone?: boolean;
    replication?: unknown;
  };
  connectionManager: ConnectionManager;
  getDialect(): string;
  hasHook(name: string): boolean;
  runHooks(name: string, ...values: unknown[]): Promise<void>;
}
