import { escapeLiteral } from "pg";
import type { ConnectionPool } from "../../connection/connection-pool";
import type { Setup } from "../../connection/setup";
import type { Client, Types } from "../../drivers/postgres/internals";
import { Statement } from "../../session/statements/statement";
import { databaseOf } from "../address";
import { Borrow } from "../borrow";
import { pickValueOptions } from "../orm-options";
import { PgClient } from "../pg/client";
import type { PgValueOptions } from "../pg/query";
import { QueryTranslator } from "../pg/query";
import type { Dialect } from "./dialect";
import { normalZone } from "./dialect";
import type { Sequelize } from "./internals";

interface PostgresManager extends Types {
  lib: object;
  nameOidMap: object;
  oidParserMap: Map<number, unknown>;
  _clearDynamicOIDs(): void;
  _refreshDynamicOIDs(connection: object): Promise<void>;
}

const HELPER = { name: "attachSequelize", driver: "postgres" } as const;

/** The `dialectOptions` that Sequelize gives to pg. */
const PG_OPTIONS = `application_name ssl client_encoding binary keepAlive statement_timeout query_timeout
  connectionTimeoutMillis idle_in_transaction_session_timeout lock_timeout options stream`.split(/\s+/);

/** The session settings that Sequelize sets when it opens a connection itself. */
const SETTINGS = ["TimeZone", "standard_conforming_strings", "client_min_messages"];

/** The first id that PostgreSQL gives to a user's own type. Such ids differ between databases. */
const FIRST_USER_OID = 16_384;

const AS_TEXT = { rowMode: "array", types: { getTypeParser: () => String } };

/** Normalises a zone as the server shows it. The server shows an offset as `<+05:30>-05:30` or `<+02>-02`. */
function shownZone(shown: string): string {
  const [, hours, minutes = ":00"] = /^<([+-]\d\d)(:\d\d)?>/.exec(shown) ?? [];
  return normalZone(hours === undefined ? shown : hours + minutes);
}

function setZone(zone: string): string {
  const literal = escapeLiteral(zone);
  const isOffset = /^[+-]?\d/.test(zone);
  return isOffset ? `SET TIME ZONE INTERVAL ${literal} HOUR TO MINUTE` : `SET TIME ZONE ${literal}`;
}

/**
 * Returns a function that returns Sequelize's type parsers for the pool's current database. Type ids differ between
 * databases, so Sequelize's cached ids are cleared when a configuration reload points the pool at another database.
 * Connections that are still borrowed from the old database keep their old parsers.
 */
function followDatabase(manager: PostgresManager, pool: ConnectionPool): () => PgValueOptions {
  const locationOf = (setup: Setup): string => JSON.stringify([setup.target.hosts, databaseOf(setup)]);
  function bindParsers(): PgValueOptions {
    const { oidParserMap, lib } = manager;
    return { types: { getTypeParser: manager.getTypeParser.bind({ oidParserMap, lib }) } };
  }
  let { setup } = pool;
  let parsers = bindParsers();
  return () => {
    if (setup !== pool.setup && locationOf(setup) !== locationOf(pool.setup)) {
      manager._clearDynamicOIDs();
      manager.oidParserMap = new Map([...manager.oidParserMap].filter(([oid]) => oid < FIRST_USER_OID));
      parsers = bindParsers();
    }
    setup = pool.setup;
    return parsers;
  };
}

/**
 * Returns Sequelize's `clientMinMessages` option, if the user has set it. Sequelize's default of "warning" is
 * deliberately ignored. The default only hides notices, and Sequelize does not listen for notices anyway. Applying
 * the default would cost a SET and a session reset at every borrow.
 */
function messageLevel({ config, options }: Sequelize, pool: ConnectionPool): string | undefined {
  if (options.clientMinMessages === false) return undefined;
  const given = (config.dialectOptions?.clientMinMessages as string | undefined) || options.clientMinMessages;
  if (!given)
    pool.engine.log.info("Sequelize's default clientMinMessages is not applied; the session's own counts");
  const level = given?.toLowerCase();
  return level && level !== "ignore" ? level : undefined;
}

export function postgresDialect(sequelize: Sequelize, pool: ConnectionPool): Dialect {
  const { config, options } = sequelize;
  const manager = sequelize.connectionManager as unknown as PostgresManager;
  const given = Object.fromEntries(PG_OPTIONS.map((name) => [name, config.dialectOptions?.[name]]));
  pickValueOptions(pool, "Sequelize", { ...given, database: config.database });
  const currentParsers = followDatabase(manager, pool);
  const level = messageLevel(sequelize, pool);
  const translator = new QueryTranslator(pool);

  return {
    async borrow() {
      const borrow = Borrow.start<Client>(pool, await pool.borrow(), HELPER, currentParsers());
      return { borrow, client: new PgClient(borrow, translator) };
    },
    async readSettings(borrow) {
      const statement = new Statement(
        `SELECT ${SETTINGS.map((name) => `current_setting('${name}')`).join(", ")}`,
      );
      statement.rawOptions = AS_TEXT;
      const { rows } = (await borrow.run(statement)) as { rows: string[][] };
      return rows[0] ?? [];
    },
    setUpSql([zone = "", conformingStrings, sessionLevel]) {
      const steps: string[] = [];
      if (options.standardConformingStrings !== false && conformingStrings !== "on") {
        steps.push("SET standard_conforming_strings = on");
      }
      if (level !== undefined && level !== sessionLevel) {
        steps.push(`SET client_min_messages = ${escapeLiteral(level)}`);
      }
      if (!config.keepDefaultTimezone && shownZone(zone) !== normalZone(options.timezone)) {
        steps.push(setZone(options.timezone));
      }
      return steps.join("; ");
    },
    restoreSql: (values) =>
      SETTINGS.map((name, i) => `SET ${name} = ${escapeLiteral(values[i] ?? "")}`).join("; "),
    async prepare(client) {
      // Sequelize needs the database's type ids to find its parsers for dates, ranges and enums.
      if (!("text" in manager.nameOidMap)) await manager._refreshDynamicOIDs(client);
    },
  };
}
