// Moves money between accounts from 200 callers while connections are killed and black-holed and the
// server restarts. Then it audits the books.
// Usage: npm run soak -- [seconds for each of the six runs] [one run, such as "postgres" or "mariadb,pipeline"]
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { ConnectionPool, DbPoolError, type Connection } from "dbpool";
import { findTool, startFaultProxy, startMariaDb, startPostgres, until, type Server } from "./servers";

const CALLERS = 200;
const ACCOUNTS = 100;
const OPENING_BALANCE = 1000;
const MOST_TRANSFERS = 2 ** 23;
const MOST_HEAP_GROWTH = 4 * 2 ** 20;

interface Database {
  start(): Promise<Server>;
  placeholders: (sql: string) => string;
  /** Selects the id of every session but the asking one. */
  sessions: string;
  kill(id: number): string;
  /** The keys that are on, for each run. */
  modes: ("pipeline" | "autoPrepare")[][];
}

interface Transfer {
  id: number;
  source: number;
  target: number;
  amount: number;
}

const DATABASES: Record<"postgres" | "mariadb", Database> = {
  postgres: {
    start: startPostgres,
    placeholders: (sql) => {
      let count = 0;
      return sql.replaceAll("?", () => `$${++count}`);
    },
    sessions:
      "select pid as id from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()",
    kill: (id) => `select pg_terminate_backend(${id})`,
    modes: [[], ["pipeline"], ["autoPrepare"], ["pipeline", "autoPrepare"]],
  },
  mariadb: {
    start: startMariaDb,
    placeholders: (sql) => sql,
    sessions: "select id from information_schema.processlist where db is not null and id <> connection_id()",
    kill: (id) => `kill connection ${id}`,
    modes: [[], ["pipeline"]],
  },
};

// What the caller was told of each transfer. Off the heap, so that the record does not look like a leak.
const [ACKNOWLEDGED, REFUSED, UNKNOWN] = [1, 2, 3];

type Queryable = Pick<Connection, "query">;

const CHANGED_MIND = new Error("undo the inner transaction");

/** Every other transfer runs under `atomic`, on the same pool as the plain transactions. */
const usesAtomic = (id: number): boolean => id % 2 === 1;

const pick = (count: number): number => Math.floor(Math.random() * count);

function heapUsed(): number {
  assert(globalThis.gc, "start Node.js with --expose-gc");
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

async function transfer(pool: ConnectionPool, sql: Database["placeholders"], id: number): Promise<number> {
  const [from, to, amount] = [pick(ACCOUNTS), pick(ACCOUNTS), 1 + pick(20)];
  // In order of id, or the run would mostly wait for the server's deadlock detector.
  const moves = [
    { account: from, change: -amount },
    { account: to, change: amount },
  ].sort((a, b) => a.account - b.account);
  const update = sql("update account set balance = balance + ? where id = ?");
  // At once, so that a pipelined pool sends them together.
  const move = (target: Queryable): Promise<unknown> =>
    Promise.all(moves.map(({ account, change }) => target.query(update, [change, account])));
  const book = (target: Queryable): Promise<unknown> =>
    target.query(sql("insert into transfer values (?, ?, ?, ?)"), [id, from, to, amount]);

  const explicitly = (tx: Connection): Promise<unknown> => move(tx).then(() => book(tx));
  const throughThePool = async (): Promise<void> => {
    await move(pool);
    // If this inner transaction were not undone, the audit would find the transfer booked twice.
    await pool
      .transaction((inner) => book(inner).then(() => Promise.reject(CHANGED_MIND)))
      .catch((error: unknown) => (error === CHANGED_MIND ? undefined : Promise.reject(error)));
    await pool.withConnection(book);
  };
  try {
    if (usesAtomic(id)) await pool.atomic(throughThePool, { retries: 3 });
    else await pool.transaction(explicitly, { retries: 3 });
    return ACKNOWLEDGED;
  } catch (error) {
    return error instanceof DbPoolError && error.code === "COMMIT_UNKNOWN" ? UNKNOWN : REFUSED;
  }
}

async function audit(server: Server, told: Uint8Array): Promise<void> {
  const balances = Array.from({ length: ACCOUNTS }, () => OPENING_BALANCE);
  const booked = new Set<number>();
  for (const { id, source, target, amount } of await server.query<Transfer>("select * from transfer")) {
    assert(!booked.has(id), `transfer ${id} was booked twice`);
    assert.notEqual(told[id], REFUSED, `transfer ${id} was reported as failed, and booked`);
    booked.add(id);
    balances[source] = (balances[source] ?? NaN) - amount;
    balances[target] = (balances[target] ?? NaN) + amount;
  }
  told.forEach((outcome, id) =>
    assert(outcome !== ACKNOWLEDGED || booked.has(id), `transfer ${id} was lost`),
  );
  const accounts = await server.query<{ balance: number }>("select balance from account order by id");
  // This implies that the total is unchanged, and that no transfer was applied in part.
  assert.deepEqual(
    accounts.map(({ balance }) => balance),
    balances,
  );
}

async function soak(
  name: keyof typeof DATABASES,
  mode: Database["modes"][number],
  seconds: number,
): Promise<void> {
  const database = DATABASES[name];
  const sql = database.placeholders;
  const server = await database.start();
  const proxy = await startFaultProxy(server);
  try {
    // No key on the transfer's id: the pool, not the server, must keep a transfer from running twice.
    await server.query("create table transfer (id int, source int, target int, amount int)");
    await server.query("create table account (id int primary key, balance int)");
    const accounts = Array.from({ length: ACCOUNTS }, (_, id) => `(${id}, ${OPENING_BALANCE})`);
    await server.query(`insert into account values ${accounts.join()}`);

    const { user, password } = server;
    const url = server.url.replace(`:${server.port}/`, `:${proxy.port}/`);
    const pool = new ConnectionPool({
      url,
      user,
      password,
      pipeline: mode.includes("pipeline"),
      autoPrepare: mode.includes("autoPrepare"),
    });
    pool.setLog({ debug() {}, info() {}, warn() {}, error() {} });

    const told = new Uint8Array(MOST_TRANSFERS);
    let started = 0;
    let acknowledged = 0;
    let misread = 0;
    let isOver = false;
    const callers = Array.from({ length: CALLERS }, async () => {
      while (!isOver && started < MOST_TRANSFERS) {
        const id = started++;
        told[id] = await transfer(pool, sql, id);
        if (told[id] === ACKNOWLEDGED) acknowledged++;
        const account = pick(ACCOUNTS);
        const read = await pool
          .query(sql("select id from account where id = ?"), [account])
          .catch(() => null);
        if (read && read.rows[0]?.id !== account) misread++;
      }
    });

    const quickFaults: (() => unknown)[] = [
      async () => {
        for (const { id } of (await server.query<{ id: number }>(database.sessions)).slice(0, 3)) {
          await server.query(database.kill(id)).catch(() => {});
        }
      },
      () => proxy.dropReplyTo("COMMIT"),
      () => proxy.resetAll(),
      () => server.restart(),
    ];
    const deadline = performance.now() + seconds * 1000;
    const heaps: number[] = [];
    let faultCount = 0;
    // Whole rounds, and at least two. The first warms the heap up, and is spared the wait for `silenceCheck`.
    do {
      const faults = heaps.length === 0 ? quickFaults : [() => proxy.blackHole(), ...quickFaults];
      for (const fault of faults) {
        await fault();
        faultCount++;
        const target = acknowledged + 300;
        await until(() => acknowledged >= target, "transfers to go on after a fault", 60_000);
        await sleep(pick(20));
      }
      heaps.push(heapUsed());
    } while (heaps.length < 2 || performance.now() < deadline);

    isOver = true;
    await Promise.all(callers);
    await pool.release();
    await until(async () => (await server.query(database.sessions)).length === 0, "no session to be left");
    await audit(server, told.subarray(0, started));
    const atomics = told.filter((outcome, id) => outcome === ACKNOWLEDGED && usesAtomic(id)).length;
    assert(atomics > acknowledged / 4, `only ${atomics} of ${acknowledged} transfers succeeded under atomic`);
    assert.equal(misread, 0, "a caller got another's rows");
    const growth = (heaps.at(-1) ?? NaN) - (heaps[0] ?? NaN);
    assert(growth < MOST_HEAP_GROWTH, `the heap grew by ${growth} bytes`);

    const count = (outcome: number): number =>
      told.subarray(0, started).filter((each) => each === outcome).length;
    console.log(
      `${[name, ...mode].join(", ")}: ${acknowledged} acknowledged (${atomics} under atomic), ${count(REFUSED)} failed, ${count(UNKNOWN)} unknown; ` +
        `${faultCount} faults, heap ${growth < 0 ? "" : "+"}${Math.round(growth / 1024)} KiB; the books balance`,
    );
  } finally {
    await proxy.stop();
    await server.stop();
  }
}

async function main(): Promise<void> {
  const seconds = Number(process.argv[2] ?? 60);
  assert(seconds >= 0 && seconds <= 3600, "give the seconds for each run, 3600 at most");
  const only = process.argv[3];
  let runs = 0;
  for (const name of ["postgres", "mariadb"] as const) {
    if (name === "mariadb" && !findTool("mariadbd")) continue;
    for (const mode of DATABASES[name].modes) {
      if (only !== undefined && only !== [name, ...mode].join()) continue;
      await soak(name, mode, seconds);
      runs++;
    }
  }
  assert(runs > 0, `there is no run "${only ?? ""}"`);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
