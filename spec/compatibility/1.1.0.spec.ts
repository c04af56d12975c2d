// The folder 1.1.0 holds what a user of that release may have written. When a test here fails, mend lib/.
import { createHash } from "node:crypto";
import { cpSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../package.json";
import { appDir, projectRoot, runNode } from "../support/child";
import { describeEachDatabase } from "../support/databases";
import settings from "./1.1.0/settings.json";

const CHECKSUM = "0d61ef1b9a6be926e0034f0c8dbefa1096d7438d2435d41ecc98e4dec96d467a";
const frozen = join(__dirname, "1.1.0");

test("what was written for 1.1.0 has not been edited", () => {
  const hash = createHash("sha256");
  for (const name of readdirSync(frozen, { recursive: true, encoding: "utf8" }).sort()) {
    const path = join(frozen, name);
    if (statSync(path).isFile()) hash.update(`${name}\n`).update(readFileSync(path));
  }
  expect(hash.digest("hex")).toBe(CHECKSUM);
});

test.each(Object.keys(settings))("%s means what it meant to 1.1.0", async (name) => {
  const args = [join(projectRoot, manifest.bin.dbpool), "check", join(frozen, "files", name), "--json"];
  const report = JSON.parse((await runNode(args).exited).stdout);
  expect(report).toMatchObject({ ok: true, ...settings[name] });
  expect(Object.keys(report.pools)).toEqual(Object.keys(settings[name].pools));
});

describe("a program written for 1.1.0", () => {
  const app = appDir();
  let compilation;

  beforeAll(async () => {
    cpSync(frozen, app, { recursive: true });
    const sources = readdirSync(join(app, "program")).map((name) => join("program", name));
    const options = "--strict --skipLibCheck --target es2022 --module nodenext --types node".split(" ");
    const tsc = require.resolve("typescript/bin/tsc");
    compilation = await runNode([tsc, ...options, ...sources], { cwd: app }).exited;
  }, 180_000);

  async function expectToPass(part: string, env = {}) {
    const { code, stdout, stderr } = await runNode([`program/${part}.js`], { cwd: app, env }).exited;
    expect({ code, output: code === 0 ? stdout : stderr }).toEqual({ code: 0, output: "passed\n" });
  }

  test("compiles against the built types", () => {
    expect(compilation).toMatchObject({ stdout: "", code: 0 });
  });

  test.each(["driver", "literals"])("runs %s.ts", (part) => expectToPass(part));

  describeEachDatabase("on a server", (db) => {
    test.each(["statements", "adapters", "monitor"])(
      "runs %s.ts",
      (part) => expectToPass(part, { DB_URL: db.url, DB_USER: db.user, DB_PASSWORD: db.password }),
      60_000,
    );
  });
});
