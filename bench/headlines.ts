import { BOTH, PIPELINE, REWRITTEN, type Name } from "./races";

/** A row of the README's table: one entry of a race against another, with words for both. */
export interface Headline {
  race: string;
  work: string;
  entry: [Name, string];
  /** Without a name, the race's fastest peer. */
  against: [Name | undefined, string];
}

const DEFAULTS: Headline["entry"] = ["dbpool", "defaults"];
const PG: Headline["against"] = ["pg.Pool", "pg.Pool"];
const MYSQL2: Headline["against"] = ["mysql2 pool", "mysql2's pool"];
const POSTGRES_JS: Headline["against"] = ["postgres.js", "postgres.js"];
const TUNED: Headline["entry"] = [BOTH, "`pipeline`, `autoPrepare`"];

const ROWS: [string, string, Headline["entry"], Headline["against"]][] = [
  ["select-postgres", "Select by key, PostgreSQL", DEFAULTS, PG],
  ["select-postgres", "Select by key, PostgreSQL", TUNED, PG],
  ["select-postgres", "Select by key, PostgreSQL", DEFAULTS, POSTGRES_JS],
  ["select-postgres", "Select by key, PostgreSQL", TUNED, POSTGRES_JS],
  ["select-postgres-delayed", "Select by key, PostgreSQL 1 ms away", [PIPELINE, "`pipeline`"], PG],
  ["select-mariadb", "Select by key, MariaDB", DEFAULTS, MYSQL2],
  ["transaction-postgres", "Transaction of three statements, PostgreSQL", DEFAULTS, PG],
  [
    "kysely-postgres",
    "Select through Kysely, PostgreSQL",
    ["dbpool, kyselyDialect", "`kyselyDialect`"],
    ["pg.Pool", "Kysely on pg.Pool"],
  ],
  [
    "stream-postgres",
    "Stream of 100,000 rows, PostgreSQL",
    DEFAULTS,
    ["postgres.js", "a postgres.js cursor"],
  ],
  [
    "batch-mariadb",
    "Batch of 5,000 inserts, MariaDB",
    [REWRITTEN, "`rewriteBatchedStatements`"],
    ["mysql2 pool, one INSERT", "one INSERT through mysql2"],
  ],
  ["borrow", "Borrow and return", DEFAULTS, [undefined, "the fastest of five other pools"]],
  ["start-postgres", "From `require` to the first answer", DEFAULTS, PG],
];

export const headlines = ROWS.map(([race, work, entry, against]): Headline => ({
  race,
  work,
  entry,
  against,
}));
