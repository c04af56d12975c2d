import { ConnectionPool } from "../../lib";
import { runScript } from "../support/child";
import { describeEachDatabase } from "../support/databases";

describeEachDatabase("a new pool", (db) => {
  test("takes a URL alone", async () => {
    const scheme = db.name === "postgres" ? "postgres" : "mysql";
    await using pool = new ConnectionPool(
      `${scheme}://${db.user}:${db.password}@${db.host}:${db.port}/${db.database}`,
    );
    expect((await pool.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
  });

  test("does not count the loading of its driver against the first borrow", async () => {
    const source = `
      const Module = require("node:module");
      const { ConnectionPool } = require("dbpool");
      // A slow disk: the driver's package takes longer to load than the borrower will wait.
      let hasStalled = false;
      const load = Module._load;
      Module._load = function (name, ...rest) {
        if (!hasStalled && /^(pg|mysql2)$/.test(name)) {
          hasStalled = true;
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3100);
        }
        return load.call(this, name, ...rest);
      };
      const pool = new ConnectionPool(${JSON.stringify(db.options())});
      pool.getConnection(3000).then((connection) => connection.close()).then(() => console.log(hasStalled));`;
    expect(await runScript(source).exited).toMatchObject({ stdout: "true\n", stderr: "", code: 0 });
  });
});

test("a pool refuses options beside its URL, which it would not apply", () => {
  expect(() => new ConnectionPool("postgres://127.0.0.1:1/shop", { maxSize: 2 })).toThrow(
    "takes one argument",
  );
});

test.each([undefined, null, ""])("a pool with the URL %j says in a few words what is missing", (url) => {
  expect(() => new ConnectionPool(url)).toThrow(/^.{0,100}url.{0,100}$/);
});
