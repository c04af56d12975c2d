import { describeDatabase, describeEachDatabase } from "../support/databases";
import { failure, usePools } from "../support/pools";

// The pool's own deadlines are short here, and a borrower's steps must outlast them.
describeEachDatabase("a borrower's transaction steps", (db) => {
  const { proxied, table } = usePools(db, { maxSize: 1, validationInterval: 60_000 });

  async function slowConnection(options = {}) {
    const { proxy, pool } = await proxied(options);
    const connection = await pool.getConnection();
    pool.apply({
      ...pool.setup,
      settings: { ...pool.setup.settings, validationTimeout: 50, connectionTimeout: 50 },
    });
    proxy.delay({ traffic: 60 });
    return connection;
  }

  test("BEGIN, savepoints and COMMIT have no limit that the user did not set", async () => {
    const { name, ids } = await table();
    const connection = await slowConnection();
    await connection.transaction(async (tx) => {
      await tx.transaction((inner) => inner.query(`insert into ${name} (id) values (1)`));
      await failure(tx.transaction((inner) => inner.query(`insert into ${name} (id) values (2), (2)`)));
    });
    expect(await ids()).toEqual([1]);
  });

  test("nor have they with auto-commit off, in a batch, or as SQL", async () => {
    const { name, ids } = await table();
    const connection = await slowConnection({ autoCommit: false });
    await connection.query(`insert into ${name} (id) values (1)`);
    await connection.rollback();
    await connection.prepare(db.sql(`insert into ${name} (id) values (?)`)).executeBatch([[2]]);
    await connection.commit();
    await connection.query(`insert into ${name} (id) values (3)`);
    await connection.query("commit");
    expect(await ids()).toEqual([2, 3]);
  });

  test("BEGIN keeps to queryTimeout", async () => {
    const { proxy, pool } = await proxied({ queryTimeout: 300 });
    const connection = await pool.getConnection();
    proxy.blackHole();
    expect(await failure(connection.transaction(() => {}))).toMatchObject({ code: "QUERY_TIMEOUT" });
  });
});

describeDatabase("mariadb", "the values of a waiting statement", (db) => {
  const { pool, table } = usePools(db);

  test("keep the mark of mysql2's expand", async () => {
    const { expand } = require("mysql2");
    const { name } = await table(7);
    await using connection = await pool().getConnection();
    const count = () =>
      connection.query(`select count(*) as n from ${name} where ?`, [expand({ id: 7 }, ["id"])]);
    const results = await Promise.all([count(), count()]);
    expect(results.map(({ rows }) => rows[0].n)).toEqual([1, 1]);
  });
});
