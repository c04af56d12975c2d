import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { appDir, projectRoot, runNode } from "../support/child";
import { describeDatabase } from "../support/databases";
import { freePort } from "../support/free-port";
import { until } from "../support/wait";

/** The page's files in order, each named by its first line. docs.spec.ts compiles them. */
const files = Array.from(
  readFileSync(join(projectRoot, "docs/tutorial.md"), "utf8").matchAll(
    /^```\w+\n((?:\/\/|#) (\S+)\n.*?)^```/gms,
  ),
  ([, text, name]) => ({ name, text }),
);

describeDatabase("postgres", "docs/tutorial.md", (db) => {
  test("works as it is written", async () => {
    const cwd = appDir();
    const save = ({ name, text }) => writeFileSync(join(cwd, name), text);
    const edit = files.at(-1);
    files.slice(0, -1).forEach(save);
    const port = await freePort();
    const DATABASE_URL = `postgres://${db.user}:${db.password}@${db.host}:${db.port}/${db.database}`;
    const run = (name) =>
      runNode(["--import", "tsx", name], { cwd, env: { DATABASE_URL, PORT: String(port) } });

    expect(await run("setup.mts").exited).toMatchObject({
      stdout: "[ { item: 'tea', amount: 5 } ]\n",
      code: 0,
    });
    expect(await run("orders.test.mts").exited).toMatchObject({
      stdout: expect.stringMatching(/pass 1/),
      code: 0,
    });
    expect(await db.admin("select amount from stock union all select amount from orders")).toEqual([
      { amount: 5 },
    ]);

    const server = run("server.mts");
    await server.waitForLine("Listening");
    const url = `http://127.0.0.1:${port}`;
    const order = async () => (await fetch(url, { method: "POST" })).status;
    expect(await order()).toBe(201);
    save(edit);
    await until(async () => (await (await fetch(url)).json()).maxSize === 20);
    expect([await order(), await order()]).toEqual([201, 409]);
    expect(await db.admin("select amount from orders")).toEqual([{ amount: 2 }, { amount: 2 }]);

    server.kill("SIGTERM");
    expect(await server.exited).toMatchObject({ stderr: "", code: 0 });
  }, 90_000);
});
