// TypeScript 6 does not load `@types/node` automatically, and dbpool's type declarations depend on it.
/// <reference types="node" preserve="true" />
export { AesDecoder } from "./plugins/aes-decoder";
export type {
  Connection,
  ConnectionValidator,
  PasswordDecoder,
  PreparedStatement,
  QueryObject,
  QueryOptions,
  Sandbox,
  TransactionOptions,
} from "./session/connection";
export {
  ConnectionPool,
  type ConnectionPoolListener,
  type ConnectionPoolOptions,
  type ConnectionPoolStats,
  type ManagedPoolOptions,
} from "./connection/connection-pool";
export type { PoolHealth } from "./connection/health";
export type { ListenOptions, Subscription } from "./connection/listen-subscriber";
export type { BorrowOptions, PasswordProvider } from "./connection/options";
export { registerListener } from "./connection/register-listener";
export { registerDecoder, registerDriver, registerValidator } from "./plugins/registry";
export { PoolTracer } from "./plugins/pool-tracer";
export { RotDecoder } from "./plugins/rot-decoder";
export { AutoCommitValidator, Select1Validator, SimpleQueryValidator } from "./plugins/validators";
export type {
  ConnectRequest,
  Driver,
  DriverConnection,
  QueryParameters,
  QueryResult,
  Target,
} from "./drivers/driver";
export { DbPoolError, type ErrorCode } from "./errors";
export type { Logger } from "./log/log";
export {
  ConnectionPoolManager,
  type ConnectionPoolManagerEvent,
  type ConnectionPoolManagerListener,
  createInstance,
  getInstance,
  type ManagerHealth,
} from "./manager/connection-pool-manager";
export type { PoolEvent, PoolEventType } from "./pool/events";
export { ObjectPool, type ObjectPoolListener, type ObjectPoolOptions } from "./pool/object-pool";
export type { PoolParameters } from "./pool/pool";
export type { PoolStats } from "./pool/stats";
