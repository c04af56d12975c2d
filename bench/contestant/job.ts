/** Connections in each pool. */
export const POOL_SIZE = 10;
/** Rows in the table `account`. */
export const ACCOUNTS = 10_000;
/** Rows in the table `item`, which is read whole. */
export const ITEMS = 100_000;
export const BATCH_SIZE = 5000;

export interface Login {
  host: string;
  port: number;
  user: string;
  password: string;
  database: string;
  url: string;
}

/** What a contestant's process is started with. */
export interface Job {
  work: string;
  contestant: string;
  login: Login;
  callers: number;
  /** The folder of the build of dbpool to load. */
  build: string;
}

/** The outcome of one round for one contestant. */
export interface Sample {
  /** In the race's unit. */
  value: number;
  /** Microseconds of this process's CPU for each operation. */
  cpu?: number;
}
