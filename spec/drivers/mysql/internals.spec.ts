import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { runScript } from "../../support/child";
import { describeDatabase } from "../../support/databases";
import { tempDir } from "../../support/temp";

const installed = dirname(require.resolve("mysql2/package.json"));

/** A copy of mysql2 that works as before, with one name changed throughout. */
function renameIn(name: RegExp, only = "") {
  const copy = join(tempDir(), "mysql2");
  cpSync(installed, copy, { recursive: true });
  symlinkSync(dirname(installed), join(dirname(copy), "node_modules"));
  for (const file of readdirSync(copy, { recursive: true }).filter((file) => file.endsWith(`${only}.js`))) {
    writeFileSync(join(copy, file), readFileSync(join(copy, file), "utf8").replaceAll(name, "$&Renamed"));
  }
  return copy;
}

describeDatabase("mariadb", "a mysql2 without a private field", (db) => {
  test.each(
    [
      ["serverStatus", /\bserverStatus\b/g],
      ["startTLS", /\bstartTLS\b/g],
      ["stream", /(?<=this|connection)\.stream\b(?! = options)/g],
      ["config.clientFlags", /\bclientFlags\b/g],
      ["Query.options", /this\.options\b/g, "commands/query"],
      ["Execute.options", /this\.options\b/g, "commands/execute"],
      ["Execute.statement", /(?<=this|cmd|executeCommand)\.statement\b/g],
      ["columnType", /\bcolumnType\b/g],
      ["threadId", /\bthreadId\b/g],
      ["addCommand", /\baddCommand\b/g],
      ["config.charsetNumber", /\bcharsetNumber\b/g],
      ["config.noBackslashEscapes", /\bnoBackslashEscapes\b/g],
      ["config.timezone", /\btimezone\b/g],
    ].map(([field, name, only]) => ({ field, name, only })),
  )("fails the first connect for good, naming $field", async ({ field, name, only }) => {
    const child = runScript(`
      require.cache[${JSON.stringify(require.resolve("mysql2"))}] = { exports: require(${JSON.stringify(renameIn(name, only))}), loaded: true };
      const { ConnectionPool } = require(${JSON.stringify(join(__dirname, "../../../dist"))});
      new ConnectionPool(${JSON.stringify(db.options({ connectionTimeout: 0 }))})
        .query("select 1")
        .then(() => console.log("outcome: served"), (error) => console.log("outcome:", error.message));`);
    expect(await child.waitForLine("outcome:")).toMatch(
      `lacks ${field}, which dbpool relies on. dbpool is tested with mysql2 3.27`,
    );
    expect(await child.exited).toMatchObject({ code: 0 });
  });
});
