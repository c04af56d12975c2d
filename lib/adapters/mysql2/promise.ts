import type { EventEmitter } from "node:events";
import * as promises from "mysql2/promise";
import { emitConnect } from "../connect-listeners";

type Methods = Record<string, (...values: unknown[]) => unknown>;

/** mysql2's own promise wrappers, which it exports without typings. They can wrap the adapter's objects too. */
const wrappers = promises as unknown as {
  PromisePool: new (
    pool: object,
    promiseClass?: PromiseConstructor,
  ) => EventEmitter & { Promise: PromiseConstructor; getConnection(): Promise<{ connection: object }> };
  PromisePoolConnection: new (
    connection: object,
    promiseClass?: PromiseConstructor,
  ) => { connection: object };
};

export class PromiseConnection extends wrappers.PromisePoolConnection {}

export class PromisePool extends wrappers.PromisePool {
  override emit(event: string, ...values: unknown[]): boolean {
    return event === "connection"
      ? emitConnect(this, event, values[0] as object)
      : super.emit(event, ...values);
  }

  override getConnection(): Promise<PromiseConnection> {
    return super.getConnection().then(({ connection }) => new PromiseConnection(connection, this.Promise));
  }
}

/**
 * Makes the named methods of a promise wrapper call the wrapped object directly. mysql2's versions of these methods use
 * private fields that the adapter's objects lack.
 */
function delegate(wrapper: object, field: string, names: string[]): void {
  for (const name of names) {
    Reflect.set(wrapper, name, function (this: Record<string, Methods>, ...values: unknown[]) {
      return this[field]?.[name]?.(...values);
    });
  }
}

delegate(PromiseConnection.prototype, "connection", [
  "close",
  "escape",
  "format",
  "pause",
  "resume",
  "unprepare",
]);
delegate(PromisePool.prototype, "pool", ["escape", "format"]);
