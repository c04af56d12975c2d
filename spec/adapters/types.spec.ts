import { cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { appDir, projectRoot, runNode } from "../support/child";
import { tempDir } from "../support/temp";

async function compile(dir: string, source: string, skipLibCheck: boolean) {
  const compilerOptions = { strict: true, noEmit: true, module: "node20", types: ["node"], skipLibCheck };
  writeFileSync(join(dir, "main.mts"), source);
  writeFileSync(join(dir, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["main.mts"] }));
  return runNode([require.resolve("typescript/bin/tsc"), "-p", dir]).exited;
}

const PRELUDE = `
  import { getInstance } from "dbpool";
  import { kyselyDialect } from "dbpool/kysely";
  import { asMysql2Pool } from "dbpool/mysql2";
  import { asPgPool } from "dbpool/pg";
  import knex from "knex";
  import { Kysely, MysqlDialect, PostgresDialect } from "kysely";

  const pg = asPgPool(getInstance().getPool("a"));
  const mysql = asMysql2Pool(getInstance().getPool("b"));
  new Kysely({ dialect: new PostgresDialect({ pool: pg }) });
  new Kysely({ dialect: new MysqlDialect({ pool: mysql }) });
  new Kysely({ dialect: kyselyDialect(getInstance().getPool("a")) });
  knex({ client: "pg", connectionPool: pg });
  knex({ client: "mysql2", connectionPool: mysql });
  const { rows } = await pg.query<{ n: number }>("select 1 as n");
  rows[0].n.toFixed();
  // @ts-expect-error -- it is not any
  pg.nonsense;
  // @ts-expect-error -- it is not any
  mysql.nonsense;
`;

describe("the adapters' types", () => {
  it("are accepted by Kysely, Drizzle and Knex with no cast", async () => {
    const source = `${PRELUDE}
      import { drizzle as onMysql } from "drizzle-orm/mysql2";
      import { drizzle as onPg } from "drizzle-orm/node-postgres";
      onPg({ client: pg });
      onMysql({ client: mysql });
      onMysql({ client: mysql.promise() });
      const same: import("pg").Pool = pg;
    `;
    // Drizzle's own declarations need modules that are not installed.
    expect(await compile(appDir(), source, true)).toMatchObject({ stdout: "", code: 0 });
  }, 180_000);

  it("compile without @types/pg", async () => {
    const dir = tempDir();
    mkdirSync(join(dir, "node_modules/@types"), { recursive: true });
    for (const name of ["@types/node", "pg", "mysql2", "kysely", "knex"]) {
      symlinkSync(join(projectRoot, "node_modules", name), join(dir, "node_modules", name), "junction");
    }
    // A copy: through a link it would see the project's own @types.
    for (const name of ["dist", "package.json"]) {
      cpSync(join(projectRoot, name), join(dir, "node_modules/dbpool", name), { recursive: true });
    }
    const source = `${PRELUDE}
      // @ts-expect-error -- only pg's own type has it
      pg.expiredCount;
    `;
    expect(await compile(dir, source, false)).toMatchObject({ stdout: "", code: 0 });
  }, 180_000);
});
