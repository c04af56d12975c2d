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
 * The pool's options that mysql2's config cannot represent: a named time zone, and whether the user set
 * `supportBigNumbers` at all.
 */
interface PoolValues {
  namedZone: string | undefined;
  supportBigNumbers: boolean | undefined;
}

const poolValues = new WeakMap<object, PoolValues>();

/**
 * Stores the pool's `timezone` and `supportBigNumbers` for a connection, so that `sendRaw` applies them to its
 * statements.
 */
export function setPoolValues(client: Client, { timezone, supportBigNumbers }: ValueOptions): void {
  const namedZone = timezone && isNamedZone(timezone) ? timezone : undefined;
  poolValues.set(client, { namedZone, supportBigNumbers });
}

/**
 * Returns the `typeCast` that mysql2 would use. The statement's option wins, except that a boolean on the statement
 * does not override a function on the connection.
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
 * A listener for a command's "fields" event. It makes mysql2 return a BIGINT as a string if it is too large for a
 * number. Simply setting `supportBigNumbers` on the connection would have side effects: it also changes large numbers
 * inside JSON, and activates `bigNumberStrings`.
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
 * Temporarily copies the formatting options into the connection's config, and calls `write`. This is needed because
 * mysql2's formatter reads them only from the config.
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
 * Returns a copy of the options without the undefined ones, which would otherwise override the connection's options.
 * Returns undefined if no option is set.
 */
function givenOptions(options: object): ValueOptions | undefined {
  let given: Record<string, unknown> | undefined;
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== undefined && name !== "sql" && name !== "values") (given ??= {})[name] = value;
  }
  return given;
}

/** Calls mysql2 with options that hold for this statement only, and returns its command. Throws as mysql2 does. */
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
  // With `multipleStatements`, check the escaping mode after each statement's result. Checking at the end is not
  // enough, because mysql2 keeps only the last statement's status flags.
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
  // Make a stand-in for mysql2's pool, whose `format` and `escape` read nothing but `config.connectionConfig`.
  const { Pool } = require("mysql2") as { Pool: { prototype: object } };
  const connectionConfig = { ...pool };
  const formatter = Object.create(Pool.prototype, { config: { value: { connectionConfig } } }) as Formatter;
  return formatWith(connectionConfig, options, zone, values, (all) => write(formatter, all));
}

/** Writes values into SQL as mysql2's pool does. Given a `raw` connection, it escapes for that session's SQL mode. */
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
