import type { ConnectionPool } from "../../connection/connection-pool";
import { PgPoolAdapter } from "./pool";

export { isolatePrisma } from "./prisma";

// eslint-disable-next-line @typescript-eslint/ban-ts-comment -- only a doc comment reaches the .d.ts
/** @ts-ignore The user may not have installed @types/pg. */
type TypedPool = import("pg").Pool;

interface Queryable {
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the caller names the row
  query<Row = Record<string, unknown>>(
    sql: string | { text: string; values?: readonly unknown[]; name?: string; rowMode?: "array" },
    values?: readonly unknown[],
  ): Promise<{ command: Command; rowCount: number; rows: Row[]; fields: { name: string }[] }>;
  query<Cursor extends object>(cursor: Cursor): Cursor;
}

/** The values of a result's `command` that Kysely's typings expect. */
type Command = "SELECT" | "INSERT" | "UPDATE" | "DELETE" | "MERGE" | "COMMIT" | "ROLLBACK";

interface BasicPool extends Queryable {
  readonly totalCount: number;
  readonly idleCount: number;
  readonly waitingCount: number;
  connect(): Promise<Queryable & { release(destroy?: Error | boolean): void }>;
  end(): Promise<void>;
}

/** The type `pg.Pool`. Without `@types/pg` it is a smaller type, with only the methods that return promises. */
export type PgPool = string extends keyof TypedPool ? BasicPool : TypedPool;

/** pg's options for parsing column values. They apply to this adapter's statements only. */
export interface PgPoolOptions {
  /** Chooses the parser for each column's type, like the `types` option of `pg.Pool`. */
  types?: {
    /** Returns the function that parses values of the type with this id. */
    getTypeParser(oid: number, format?: never): unknown;
  };
}

/**
 * Returns a `pg.Pool` that lends the connections of a PostgreSQL pool. Pass it to a library that expects pg's pool.
 *
 * @example
 * ```ts
 * const db = drizzle({ client: asPgPool(manager.getPool("shop")) });
 * ```
 */
export function asPgPool(pool: ConnectionPool, options: PgPoolOptions = {}): PgPool {
  return new PgPoolAdapter(pool, options) as unknown as PgPool;
}
