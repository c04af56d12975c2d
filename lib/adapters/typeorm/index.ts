import type { EventEmitter } from "node:events";
import type { ConnectionPool } from "../../connection/connection-pool";
import type { Types } from "../../drivers/postgres/internals";
import type { Callback } from "../callbacks";
import { answer } from "../callbacks";
import { driverOf, refusal } from "../checks";
import type { Mysql2Connection } from "../mysql2/connection";
import type { DriverOptions } from "../orm-options";
import { pickValueOptions } from "../orm-options";

/**
 * Maps of PostgreSQL type ids that implement TypeORM's `parseInt8` option. AS_NUMBERS makes pg parse int8 and int8[]
 * like int4 and int4[]. AS_TEXT makes pg parse them like text and text[].
 */
const AS_NUMBERS: Record<number, number | undefined> = { 20: 23, 1016: 1007 };
const AS_TEXT: Record<number, number | undefined> = { 20: 25, 1016: 1009 };

/**
 * Replaces the adapter's `end` with a version that leaves the pool open. TypeORM also calls `end` when its
 * initialization fails, and a retry of the initialization needs the pool.
 */
function neverEnding(adapter: object, onEnd?: () => Promise<unknown>): object {
  return Object.assign(adapter, {
    end: (callback?: Callback) => answer(Promise.resolve(onEnd?.()), callback),
  });
}

/**
 * Copies the "notice" and "notification" listeners from the first client object to every later client object.
 * TypeORM's `logNotifications` option adds these listeners only to the first client. That works with pg's pool, which
 * reuses client objects, but dbpool creates a new client object for each borrow.
 */
function keepListeners(adapter: EventEmitter): void {
  adapter.once("release", (_error: unknown, first: EventEmitter) => {
    for (const event of ["notice", "notification"]) {
      for (const listener of first.listeners(event) as Callback[]) {
        adapter.on("acquire", (client: EventEmitter) => client.on(event, listener));
      }
    }
  });
}

/**
 * Returns a set that always contains the currently borrowed connections. The set is needed because TypeORM's MySQL
 * driver expects `pool.end()` to release every borrowed connection.
 */
function trackConnections(adapter: Pick<EventEmitter, "on">): Set<Mysql2Connection> {
  const out = new Set<Mysql2Connection>();
  adapter.on("acquire", (connection: Mysql2Connection) => out.add(connection));
  adapter.on("release", (connection: Mysql2Connection) => out.delete(connection));
  return out;
}

/**
 * Gives a connection back to the pool, and resolves when the connection's pending statements have finished. A ping is
 * used to wait for the statements, because it is queued behind them.
 */
function takeBack(connection: Mysql2Connection): Promise<unknown> {
  return new Promise((resolve) => {
    connection.ping(resolve);
    connection.release();
  });
}

function noReplication(pool: ConnectionPool): Error {
  return refusal(pool, "TypeORM's replication is not supported; give each server a pool and a DataSource");
}

function wrongType(pool: ConnectionPool): Error {
  return refusal(pool, `the DataSource's type does not fit this ${pool.setup.driver.name} pool`);
}

function withInt8(pool: ConnectionPool, types: Types | undefined, parseInt8: boolean): Types {
  const { setup } = pool;
  const pg = require("pg") as { types: Types };
  const base = types ?? ((setup.types ?? setup.target.options?.types ?? pg.types) as Types);
  const substitutes = parseInt8 ? AS_NUMBERS : AS_TEXT;
  return { getTypeParser: (oid, format) => base.getTypeParser(substitutes[oid] ?? oid, format) };
}

function asPgModule(pool: ConnectionPool): object {
  const { asPgPool } = require("../pg") as typeof import("../pg");
  let parseInt8: boolean | undefined;
  let firstAddress: string | undefined;
  return {
    // TypeORM assigns `defaults.parseInt8` just before it creates its pool. Store the value for that pool only, because
    // pg's own setter would affect the whole process.
    defaults: {
      set parseInt8(value: boolean) {
        parseInt8 = value;
      },
    },
    Pool: function (options: DriverOptions): object {
      const int8 = parseInt8;
      parseInt8 = undefined;
      // Throw if TypeORM asks for a pool with a different host or port than its first pool. TypeORM does that only
      // for replication, which dbpool does not support.
      const address = JSON.stringify([options.host, options.port]);
      firstAddress ??= address;
      if (address !== firstAddress) throw noReplication(pool);
      const { types } = pickValueOptions(pool, "TypeORM", options) as { types?: Types };
      const adapter = asPgPool(pool, { types: int8 === undefined ? types : withInt8(pool, types, int8) });
      keepListeners(adapter);
      return neverEnding(adapter);
    },
    createPool(): never {
      throw wrongType(pool);
    },
  };
}

function asMysql2Module(pool: ConnectionPool): object {
  const { asMysql2Pool } = require("../mysql2") as typeof import("../mysql2");
  return {
    createPool(options: DriverOptions): object {
      const adapter = asMysql2Pool(pool, pickValueOptions(pool, "TypeORM", options));
      const out = trackConnections(adapter);
      return neverEnding(adapter, () => Promise.all([...out].map(takeBack)));
    },
    createPoolCluster(): never {
      throw noReplication(pool);
    },
    Pool: function (): never {
      throw wrongType(pool);
    },
  };
}

/**
 * Returns the `driver` option that makes a TypeORM `DataSource` borrow from the pool. The data source's `type`
 * must be "postgres", "mysql" or "mariadb". Its `destroy()` leaves the pool open.
 *
 * @example
 * ```ts
 * const source = new DataSource({ type: "postgres", entities, driver: typeormDriver(pool) });
 * ```
 */
export function typeormDriver(pool: ConnectionPool): object {
  return driverOf(pool, "typeormDriver") === "postgres" ? asPgModule(pool) : asMysql2Module(pool);
}
