import type { ContestantName } from "./contestant/contestants";
import type { WorkName } from "./contestant/work";

export type Database = "postgres" | "mariadb";

/** pgbench is PostgreSQL's own client, in C. It shows what the server allows, and is nobody's rival. */
export type Name = ContestantName | "pgbench";

export interface Race {
  id: string;
  title: string;
  work: WorkName | "firstAnswer";
  database: Database;
  callers: number;
  /** More is better, except for " ms". */
  unit: "/s" | " rows/s" | " ms";
  entries: Name[];
  /** The entry that each of dbpool's is compared with. The default is the fastest peer. */
  against?: Name;
  /** The entries that also run on the build that `--baseline` names. The default is "dbpool". */
  baseline?: Name[];
  /** Whether each direction of the network takes a millisecond. */
  isDelayed?: boolean;
}

const TITLES = { postgres: "PostgreSQL", mariadb: "MariaDB" };
const OWN_POOL = { postgres: "pg.Pool", mariadb: "mysql2 pool" } as const;
const DATABASES = ["postgres", "mariadb"] as const;
export const PIPELINE = "dbpool, pipeline";
export const BOTH = "dbpool, pipeline and autoPrepare";
export const REWRITTEN = "dbpool, rewriteBatchedStatements";

function race(
  id: string,
  title: string,
  work: Race["work"],
  entries: Name[],
  rest: Partial<Race> = {},
): Race {
  const { database = "postgres", isDelayed } = rest;
  return {
    id: `${id}-${database}${isDelayed ? "-delayed" : ""}`,
    title: `${title}, ${TITLES[database]}${isDelayed ? ", 1 ms away" : ""}`,
    work,
    entries,
    database,
    callers: 100,
    unit: "/s",
    against: OWN_POOL[database],
    ...rest,
  };
}

/** One caller moves many rows. */
function bulk(id: string, title: string, work: WorkName, entries: Name[], rest: Partial<Race> = {}): Race {
  return race(id, title, work, entries, { callers: 1, unit: " rows/s", ...rest });
}

const SELECT = "Select by key";
const TRANSACTION = "Transaction of three statements";
const BATCH = "Batch of 5,000 inserts";
const ONE_INSERT = "mysql2 pool, one INSERT";

export const races: Race[] = [
  race(
    "select",
    SELECT,
    "select",
    ["dbpool", "dbpool, autoPrepare", BOTH, "pg.Pool", "postgres.js", "pgbench"],
    {
      baseline: ["dbpool", BOTH],
    },
  ),
  race("select", SELECT, "select", ["dbpool", PIPELINE, BOTH, "pg.Pool", "postgres.js"], {
    isDelayed: true,
    baseline: [PIPELINE],
  }),
  race("select", SELECT, "select", ["dbpool", PIPELINE, "mysql2 pool"], {
    database: "mariadb",
    baseline: ["dbpool", PIPELINE],
  }),

  race("transaction", TRANSACTION, "transactionOfThree", ["dbpool", "dbpool, atomic", "pg.Pool"]),
  race("transaction", TRANSACTION, "transactionOfThree", ["dbpool", "mysql2 pool"], { database: "mariadb" }),
  // A caller for each connection, so that the rate shows the number of round trips.
  race(
    "transaction",
    "Transaction of five statements made at once",
    "transactionOfFiveAtOnce",
    ["dbpool", PIPELINE, "pg.Pool"],
    {
      callers: 10,
      isDelayed: true,
      baseline: [PIPELINE],
    },
  ),

  race("kysely", "Select through Kysely", "kysely", ["dbpool, kyselyDialect", "pg.Pool"], { baseline: [] }),
  race(
    "kysely",
    "Select through Kysely",
    "kysely",
    ["dbpool, kyselyDialect", "dbpool, adapter", "mysql2 pool"],
    {
      database: "mariadb",
      baseline: ["dbpool, adapter"],
    },
  ),
  race("drizzle", "Select through Drizzle", "drizzle", ["dbpool", BOTH, "pg.Pool"]),

  bulk("rows", "Query of 100,000 rows", "readAll", ["dbpool", "pg.Pool"]),
  ...[false, true].map((isDelayed) =>
    bulk("stream", "Stream of 100,000 rows", "stream", ["dbpool", "postgres.js"], {
      against: "postgres.js",
      isDelayed,
    }),
  ),
  bulk("batch", BATCH, "batch", ["dbpool", "pg.Pool, one INSERT"], {
    against: "pg.Pool, one INSERT",
    isDelayed: true,
  }),
  bulk("batch", BATCH, "batch", ["dbpool", REWRITTEN, ONE_INSERT, "mariadb, batch"], {
    database: "mariadb",
    against: ONE_INSERT,
  }),
  // Row by row, one batch would take more than ten seconds here.
  bulk("batch", BATCH, "batch", [REWRITTEN, ONE_INSERT, "mariadb, batch"], {
    database: "mariadb",
    against: ONE_INSERT,
    isDelayed: true,
    baseline: [],
  }),

  race(
    "borrow",
    "",
    "borrow",
    ["dbpool", "pg.Pool", "mysql2 pool", "lightning-pool", "generic-pool", "tarn"],
    {
      id: "borrow",
      title: "Borrow and return, with no statement",
      against: undefined,
    },
  ),
  ...DATABASES.map((database) =>
    race(
      "start",
      "From the first require to the first answer",
      "firstAnswer",
      ["dbpool", OWN_POOL[database]],
      {
        database,
        unit: " ms",
      },
    ),
  ),
];
