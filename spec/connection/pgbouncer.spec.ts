import { ConnectionPool } from "../../lib";
import { poolKeys, releaseManagers, startManager, thrownBy, valueOf } from "../manager/support";
import { runScript } from "../support/child";
import { describeDatabase } from "../support/databases";
import { describeWith } from "../support/describe-with";
import { startPgBouncer } from "../support/pgbouncer";
import { until } from "../support/wait";

describeWith("pgbouncer")("through PgBouncer", () =>
  describeDatabase("postgres", "pooler=transaction", (db) => {
    let bouncer;
    beforeAll(async () => {
      await db.admin("create table entries (worker int, n int)");
      bouncer = await startPgBouncer({ server: db, poolSize: 2 });
    });
    afterEach(releaseManagers);
    afterAll(() => bouncer?.stop());

    function start(extra = {}) {
      const started = startManager(poolKeys("local", bouncer, { pooler: "transaction", ...extra }));
      return { ...started, pool: started.manager.getPool("local") };
    }

    it("keeps each atomic on one server session, with more requests than those", async () => {
      await db.admin("create table requests (id int, transaction_id bigint)");
      const { pool } = start({ maxSize: 6 });
      const insert = (id) => pool.query("insert into requests values ($1, txid_current())", [id]);
      const request = (id) =>
        pool.atomic(async () => {
          await Promise.all([insert(id), insert(id)]);
          await pool.atomic(() => insert(id).then(() => pool.query("select 1/0"))).catch(() => {});
          if (id % 2 === 1) throw new Error("mine");
        });
      await Promise.allSettled([0, 1, 2, 3, 4, 5].map(request));
      const counts = "count(*)::int as writes, count(distinct transaction_id)::int as transactions";
      expect(await db.admin(`select id, ${counts} from requests group by id order by id`)).toEqual(
        [0, 2, 4].map((id) => ({ id, writes: 2, transactions: 1 })),
      );
    });

    it("lets several processes share two server connections", async () => {
      const options = db.options({ url: bouncer.url, pooler: "transaction", maxSize: 4 });
      const source = `
        import assert from "node:assert";
        import { ConnectionPool } from "dbpool";
        const worker = Number(process.argv[2]);
        await run(new ConnectionPool(${JSON.stringify(options)}));
        async function run(pool) {
          const pids = new Set();
          // Each process has statements of its own, which would clash under one name.
          const sql = "select $1::int + " + worker + " as sum, pg_backend_pid() as pid";
          const round = async (n) => {
            const { rows: [row] } = await pool.query(sql, [n]);
            assert.equal(row.sum, n + worker);
            pids.add(row.pid);
            await pool.withConnection(async (connection) => {
              const statement = connection.prepare(sql);
              for (const m of [1, 2]) assert.equal((await statement.execute([m])).rows[0].sum, m + worker);
              let total = 0;
              for await (const { i } of connection.stream("select generate_series(1, $1::int) as i", [600])) total += i;
              assert.equal(total, 180300);
              for await (const _ of connection.stream("select generate_series(1, 600)")) break;
            });
            await pool.transaction(async (connection) => {
              const insert = connection.prepare("insert into entries values ($1, $2)");
              await insert.execute([worker, n]);
              await connection.transaction((inner) => insert.execute([worker, -1]).then(() => inner.query("select 1/0"))).catch(() => {});
            });
          };
          console.log("ready");
          await new Promise((resolve) => process.stdin.resume().on("end", resolve));
          await Promise.all(Array.from({ length: 20 }, (_, n) => round(n)));
          console.log([...pids].join("\\n"));
          await pool.release();
        }`;
      const children = [1, 2, 3].map((worker) => runScript(source, { esm: true, args: [String(worker)] }));
      await Promise.all(children.map((child) => child.waitForLine("ready")));
      for (const child of children) child.process.stdin.end();
      const outcomes = await Promise.all(children.map((child) => child.exited));
      expect(outcomes).toMatchObject(Array(3).fill({ code: 0, stderr: "" }));
      expect(new Set(outcomes.flatMap(({ stdout }) => stdout.match(/\d+/g))).size).toBe(2);
      expect(await db.admin("select count(*)::int, min(n) from entries")).toEqual([{ count: 60, min: 0 }]);
    });

    it("names no statement", async () => {
      const { pool } = start();
      const sql = "select count(*)::int + $1 as n from pg_prepared_statements";
      await pool.transaction(async (connection) => {
        for (let i = 0; i < 3; i++) {
          expect((await connection.query(sql, [0])).rows).toEqual([{ n: 0 }]);
          expect((await connection.prepare(sql).execute([0])).rows).toEqual([{ n: 0 }]);
        }
      });
    });

    it("rolls back what a borrower left open, which frees the server connection", async () => {
      const { pool } = start({ autoCommit: false, validator: "Select1Validator" });
      for (let i = 0; i < 3; i++)
        await pool.withConnection((connection) => connection.query("insert into entries values (9, 9)"));
      expect(await valueOf(pool, "select count(*)::int from entries where worker = 9")).toBe(0);
      const isolation = (connection) => valueOf(connection, "show transaction_isolation");
      expect(await pool.transaction(isolation, { isolation: "serializable", readOnly: true })).toBe(
        "serializable",
      );
    });

    it("cancels a statement that times out, and no other", async () => {
      const { pool } = start();
      const bystander = pool.query(db.sleep(0.6));
      await expect(pool.query(db.sleep(60), [], { timeout: 300 })).rejects.toMatchObject({
        code: "QUERY_TIMEOUT",
      });
      await bystander;
      await until(async () => (await db.running()).length === 0);
      expect(await valueOf(pool, "select 1")).toBe(1);
    });

    it("logs in and times out while all server connections are taken, and recovers", async () => {
      const { pool } = start();
      const holders = await Promise.all([pool.getConnection(), pool.getConnection()]);
      for (const holder of holders) await holder.query("begin");
      await using third = await pool.getConnection(10_000);
      await expect(third.query(db.sleep(60), [], { timeout: 100 })).rejects.toMatchObject({
        code: "QUERY_TIMEOUT",
      });
      await Promise.all([...holders, third].map((connection) => connection.close()));
      await until(async () => (await db.running()).length === 0);
      expect(await valueOf(pool, "select 1")).toBe(1);
    });

    it("finds the primary, and is healthy", async () => {
      const { manager } = start({ url: `${bouncer.url}?targetServerType=primary&ApplicationName=shop` });
      await manager.ready();
      expect((await manager.health(10_000)).status).toBe("up");
      expect(await valueOf(manager.getPool("local"), "show application_name")).toBe("shop");
    });

    it("fails at once on a wrong password or database", async () => {
      for (const wrong of [{ password: "wrong" }, { url: `${bouncer.url}_none` }]) {
        await expect(start({ ...wrong, connectionTimeout: 0 }).pool.getConnection()).rejects.toMatchObject({
          code: "CONNECT_FAILED",
          message: expect.stringContaining("could not log in"),
        });
      }
    });

    it("refuses at load what needs a session", () => {
      for (const [key, value] of [
        ["initSql", "set timezone = 'UTC'"],
        ["schema", "shop"],
        ["isolation", "serializable"],
        ["readOnly", "true"],
        ["pipeline", "true"],
        ["reset", "always"],
        ["prop.currentSchema", "shop"],
        ["prop.options", "-c work_mem=1MB"],
        ["prop.statement_timeout", "1000"],
      ]) {
        expect(thrownBy(() => start({ [key]: value }))).toMatchObject({
          code: "CONFIG_INVALID",
          message: expect.stringMatching(`${key.replace("prop.", "")}.*pooler=transaction`),
        });
      }
      const options = db.options({ pooler: "transaction" as const, schema: "shop" });
      expect(thrownBy(() => new ConnectionPool(options)).code).toBe("CONFIG_INVALID");
    });

    it("warns once of a borrower's SET, and not of SET LOCAL", async () => {
      const { pool, log } = start();
      await pool.transaction((connection) => connection.query("set local work_mem = '8MB'"));
      expect(log()).not.toContain(" warn ");
      for (let i = 0; i < 2; i++) await pool.query("set work_mem = '8MB'");
      expect(log().match(/ warn local: .*pooler=transaction/g)).toHaveLength(1);
    });
  }),
);
