import assert from "node:assert/strict";
import { ConnectionPool } from "dbpool";
import { asMysql2Pool } from "dbpool/mysql2";
import { asPgPool } from "dbpool/pg";
import { attachSequelize } from "dbpool/sequelize";
import { typeormDriver } from "dbpool/typeorm";
import type { Pool as Mysql2Pool } from "mysql2";
import type { Pool as PgPool } from "pg";
import { isPostgres, login, run } from "./environment";

const DATE = "select date '2020-02-03' as day";

run(async () => {
  await using pool = new ConnectionPool({ ...login, pipeline: true });
  // TypeORM takes the helper's result for the driver's module, and makes its pool as below.
  if (isPostgres) {
    const adapter = asPgPool(pool, { types: { getTypeParser: () => String } });
    assert.deepEqual((await adapter.query(DATE)).rows, [{ day: "2020-02-03" }]);
    const { Pool } = typeormDriver(pool) as { Pool: new (options: object) => PgPool };
    assert.deepEqual((await new Pool({}).query("select 1 as a")).rows, [{ a: 1 }]);
  } else {
    const adapter = asMysql2Pool(pool, { dateStrings: true, rowsAsArray: true });
    assert.deepEqual((await adapter.promise().query(DATE))[0], [["2020-02-03"]]);
    const { createPool } = typeormDriver(pool) as { createPool: (options: object) => Mysql2Pool };
    assert.deepEqual((await createPool({}).promise().query("select 1 as a"))[0], [{ a: 1 }]);
  }
  assert.equal(pool.getRequestCount(), 2);
  assert.throws(() => attachSequelize({ connectionManager: {}, getDialect: () => "sqlite" }, pool), {
    code: "CONFIG_INVALID",
  });
});
