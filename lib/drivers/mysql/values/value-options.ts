import { isDate } from "node:util/types";
import { uninstrumented } from "../../uninstrumented";
import { shiftBound, shiftFormatted } from "./date-parameters";
import type { Callback, Client, Column, Command, TypeCast, ValueOptions } from "../internals";
import { keepEscaping, MULTI_STATEMENTS } from "../internals";
import { findZone, isNamedZone, toInstant } from "./time-zone";

/** mysql2's connection options that can be applied to one statement. */
export const VALUE_OPTIONS: readonly string[] = [
  "bigNumberStrings",
  "dateStrings",
  "decimalNumbers",
  "disableEval",
  "infileStreamFactory",
  "jsonStrings",
  "namedPlaceholders",
  "nestTables",
  "queryFormat",
  "rowsAsArray",
  "stringifyObjects",
  "supportBigNumbers",
  "timezone",
  "typeCast",
];

// The protocol's numbers for column types.
const BIGINT = 8;
const JSON_TYPE = 245;

/**
 * Two pool options that dbpool stores itself, because mysql2's config cannot hold them. mysql2 does not support named
 * time zones such as Asia/Tokyo. It also does not distinguish an unset `supportBigNumbers` from false.
 */
interface PoolValues {
  namedZone: string | undefined;
  supportBigNumbers: boolean | undefined;
}

const poolValues = new WeakMap<object, PoolValues>();

/**
 * Stores the pool's `timezone` and `supportBigNumbers` options for one connection. `sendRaw` applies the two options to
 * every statement on that connection.
 */
export function setPoolValues(client: Client, { timezone, supportBigNumbers }: ValueOptions): void {
  const namedZone = timezone && isNamedZone(timezone) ? timezone : undefined;
  poolValues.set(client, { namedZone, supportBigNumbers });
}

/**
 * Chooses between the statement's `typeCast` and the connection's, as mysql2 does. A function wins over a boolean. If
 * both are functions or both are booleans, the statement's value wins.
 */
export function typeCastOf(options: ValueOptions, config: ValueOptions): ValueOptions["typeCast"] {
  if (typeof options.typeCast === "function") return options.typeCast;
  return typeof config.typeCast === "function" ? config.typeCast : (options.typeCast ?? config.typeCast);
}

/**
 * Returns a `typeCast` that passes each value parsed by mysql2 through `correct`. If the user has a `typeCast`
 * function, its `next()` returns the corrected value.
 */
function correcting(
  typeCast: ValueOptions["typeCast"],
  correct: (value: unknown, field: Parameters<TypeCast>[0]) => unknown,
): ValueOptions["typeCast"] {
  if (typeCast === false) return false;
  if (typeof typeCast !== "function") return (field, next) => correct(next(), field);
  return (field, next) => typeCast(field, () => correct(next(), field));
}

const isBigint = (column: Column): boolean => column.columnType === BIGINT;
const isJson = (column: Column): boolean =>
  column.columnType === JSON_TYPE || column.extendedFormat === "json";

/**
 * Makes mysql2 return a BIGINT as a string if the value is too large for a JavaScript number. This function listens to
 * the "fields" event of mysql2's Command object, and enables `supportBigNumbers` for that one result. Enabling the
 * option for the whole connection would also change large numbers inside JSON, and activate `bigNumberStrings`.
 */
export function readBigintsExactly(this: Command, columns: Column[] | undefined): void {
  if (!columns) return;
  const { options } = this;
  options.supportBigNumbers = columns.some(isBigint);
  options.bigNumberStrings = false;
  if (!options.supportBigNumbers || options.jsonStrings || !columns.some(isJson)) return;
  options.jsonStrings = true;
  options.typeCast = correcting(options.typeCast, (value, { type, extendedFormat }) =>
    type === "JSON" || extendedFormat === "json" ? JSON.parse(value as string) : value,
  );
}

/**
 * Calls `write` with the statement's formatting options, such as `timezone`, temporarily copied into the connection's
 * config. mysql2's SQL formatter reads these options only from that config.
 */
function formatWith<R>(
  config: ValueOptions,
  options: ValueOptions,
  zone: string | undefined,
  values: unknown,
  write: (values: unknown) => R,
): R {
  const { timezone, stringifyObjects, queryFormat, namedPlaceholders } = config;
  const isNamed = zone !== undefined && isNamedZone(zone);
  config.timezone = isNamed ? "Z" : (zone ?? timezone);
  config.stringifyObjects = options.stringifyObjects ?? stringifyObjects;
  config.queryFormat = options.queryFormat ?? queryFormat;
  config.namedPlaceholders = options.namedPlaceholders ?? namedPlaceholders;
  try {
    return write(isNamed ? shiftFormatted(values, zone) : values);
  } finally {
    config.timezone = timezone;
    config.stringifyObjects = stringifyObjects;
    config.queryFormat = queryFormat;
    config.namedPlaceholders = namedPlaceholders;
  }
}

/** The part of `sendRaw` for a statement that has options of its own, or a named time zone. */
function sendWithOptions(
  client: Client,
  method: "query" | "execute",
  statement: ValueOptions & { sql: string; rowTimezone?: string },
  params: unknown,
  zone: string | undefined,
  callback: Callback | undefined,
): Command {
  const { config } = client;
  const rowZone = statement.rowTimezone || zone;
  if (rowZone) statement.timezone = rowZone;
  if (rowZone !== undefined && isNamedZone(rowZone)) {
    const named = findZone(rowZone);
    statement.timezone = "Z";
    statement.typeCast = correcting(typeCastOf(statement, config), (value) =>
      isDate(value) ? new Date(toInstant(named, value.getTime())) : value,
    );
  } else statement.typeCast = typeCastOf(statement, config);
  if (method === "query") {
    return formatWith(config, statement, zone, params, (values) => client.query(statement, values, callback));
  }
  const isOtherZone = zone !== undefined && zone !== config.timezone;
  return client.execute(
    statement,
    isOtherZone ? shiftBound(params, zone, config.timezone) : params,
    callback,
  );
}

/**
 * Copies the options whose value is defined, or returns undefined if there are none. Undefined values are dropped
 * because mysql2 would let them override the connection's options.
 */
function givenOptions(options: object): ValueOptions | undefined {
  let given: Record<string, unknown> | undefined;
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== undefined && name !== "sql" && name !== "values") (given ??= {})[name] = value;
  }
  return given;
}

/**
 * Sends a statement through mysql2's `query` or `execute`, and returns mysql2's Command object. `options` apply to this
 * statement only. If mysql2 throws synchronously, the error reaches the caller.
 */
export function sendRaw(
  raw: unknown,
  method: "query" | "execute",
  sql: string,
  params: unknown,
  options: object,
  callback?: Callback,
): Command {
  const client = raw as Client;
  const pool = poolValues.get(client);
  const given = givenOptions(options);
  const zone = given?.timezone || pool?.namedZone;
  const command =
    given || zone
      ? sendWithOptions(client, method, Object.assign(given ?? {}, { sql }), params, zone, callback)
      : client[method](sql, params, callback);
  if ((given?.supportBigNumbers ?? pool?.supportBigNumbers) === undefined) {
    command.on("fields", readBigintsExactly);
  }
  // With `multipleStatements`, any statement in the SQL may turn on NO_BACKSLASH_ESCAPES. The server reports that mode
  // in its status flags, and each result overwrites the flags. So check the flags after every result.
  if (client.config.clientFlags & MULTI_STATEMENTS) command.on("fields", () => keepEscaping(client));
  return command;
}

/**
 * The mysql2 options for dbpool's internal statements. They override every user option that could alter the SQL or the
 * format of the rows.
 */
const OWN_OPTIONS: ValueOptions = {
  // Do not compile a row parser. For so few rows, compiling costs more than it saves, and would delay the first login.
  disableEval: true,
  namedPlaceholders: false,
  nestTables: false,
  queryFormat: (sql: string) => sql,
  supportBigNumbers: false,
  timezone: "Z",
  typeCast: (field) => field.string(),
};

/**
 * Sends one of dbpool's internal statements. It bypasses the wrappers of tracing libraries, so it appears in no trace.
 */
export function sendOwn(
  client: Client,
  method: "query" | "execute",
  given: ValueOptions & { sql: string },
  callback: Callback,
): Command {
  const send = uninstrumented(Reflect.get(client, method));
  const statement = { ...OWN_OPTIONS, ...given };
  return formatWith(client.config, statement, "Z", undefined, () =>
    send.call(client, statement, [], callback),
  );
}

type Formatter = Pick<Client, "format" | "escape">;

function withFormatter(
  poolOptions: object | undefined,
  options: ValueOptions,
  raw: unknown,
  values: unknown,
  write: (formatter: Formatter, values: unknown) => string,
): string {
  if (raw) {
    const client = raw as Client;
    const zone = options.timezone || poolValues.get(client)?.namedZone;
    return formatWith(client.config, options, zone, values, (all) => write(client, all));
  }
  const pool: ValueOptions = poolOptions ?? {};
  const zone = options.timezone || pool.timezone || "local";
  // There is no connection to format with, so use the `format` and `escape` methods of mysql2's Pool. A fake Pool
  // object is enough, because both methods read only `config.connectionConfig`.
  const { Pool } = require("mysql2") as { Pool: { prototype: object } };
  const connectionConfig = { ...pool };
  const formatter = Object.create(Pool.prototype, { config: { value: { connectionConfig } } }) as Formatter;
  return formatWith(connectionConfig, options, zone, values, (all) => write(formatter, all));
}

/**
 * Replaces the SQL's placeholders with escaped values, like mysql2's `pool.format`. If `raw`, a mysql2 connection, is
 * passed, the escaping follows that connection's SQL mode.
 */
export function formatSql(
  poolOptions: object | undefined,
  options: object,
  sql: string,
  values: unknown,
  raw?: unknown,
): string {
  return withFormatter(poolOptions, options, raw, values, (formatter, all) => formatter.format(sql, all));
}

/** Escapes one value, by the same rules as `formatSql`. */
export function escapeValue(
  poolOptions: object | undefined,
  options: object,
  value: unknown,
  raw?: unknown,
): string {
  return withFormatter(poolOptions, options, raw, value, (formatter, one) => formatter.escape(one));
}
