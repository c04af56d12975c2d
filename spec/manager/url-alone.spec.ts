import { join } from "node:path";
import manifest from "../../package.json";
import { ConnectionPool, createInstance, getInstance } from "../../lib";
import { projectRoot, runNode } from "../support/child";
import { describeEachDatabase } from "../support/databases";
import { tempDir } from "../support/temp";
import { configFile, releaseManagers, thrownBy, valueOf } from "./support";

const URL = "postgres://shop:hunter2@127.0.0.1:1/shop";
const many = (count: number, key: (i: number) => string, value: unknown) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [key(i), value]));

afterEach(releaseManagers);

describeEachDatabase("createInstance with a URL alone", (db) => {
  test("makes the pool default, and becomes the manager of getInstance()", async () => {
    const url = db.url.replace(/^jdbc:(\w+):\/\//, `$1://${db.user}:${encodeURIComponent(db.password)}@`);
    const manager = createInstance({ url });
    expect(getInstance()).toBe(manager);
    expect(await valueOf(manager.getPool("default"), "select 'a'")).toBe("a");
  });
});

describe("a URL that is missing", () => {
  test.each([undefined, null, ""])("is a clear error when it is %p", (url) => {
    const starts = [
      () => createInstance({ url }),
      () => createInstance({ local: { url, maxSize: 3 } }),
      () => new ConnectionPool({ url } as never),
      () => new ConnectionPool(url as never),
    ];
    for (const start of starts) {
      expect(thrownBy(start)).toMatchObject({
        code: "CONFIG_INVALID",
        message: expect.stringMatching(/^.{0,60}url.{0,30} is (undefined|null|empty).{0,90}$/),
      });
    }
  });

  test("still leaves out a pool that is optional", () => {
    const manager = createInstance({ "main.url": URL, "replica.url": undefined });
    expect(manager.getPools().map((pool) => pool.getName())).toEqual(["main"]);
  });
});

test("a URL in the place of the settings gets advice, and is not shown", () => {
  const manager = getInstance(configFile({ "a.url": URL }).path);
  const starts = [
    () => createInstance(URL as never),
    () => manager.addPool("b", URL as never),
    () => getInstance(URL),
  ];
  for (const start of starts) {
    expect(thrownBy(start).message).toMatch(/^(?!.*hunter2).{0,150}\{ url }.{0,30}$/);
  }
});

describe("a list of problems ends", () => {
  test.each([
    ["unknown options", () => new ConnectionPool({ url: URL, ...many(500, (i) => `x${i}`, 1) })],
    ["bad values", () => createInstance(many(500, (i) => `p${i}.url`, ""))],
    [
      "unset variables",
      () => createInstance({ url: Object.keys(many(500, (i) => `\${UNSET_${i}}`, 1)).join() }),
    ],
  ])("of %s", (_, start) => {
    expect(thrownBy(start).message).toMatch(/^.{0,1500}and 480 more.{0,150}$/s);
  });

  test("in the log", () => {
    const file = configFile({ "a.url": URL, ...many(500, (i) => `a.strangeKey${i}`, 1) });
    getInstance(file.path);
    const warnings = file.log().match(/ warn .*/g)!;
    expect(warnings).toHaveLength(101);
    expect(warnings.at(-1)).toMatch(/and 400 more.*dbpool check/);
  });
});

describe("with no file", () => {
  const command = [join(projectRoot, manifest.bin.dbpool), "check"];
  const program = ["-e", `require(${JSON.stringify(projectRoot)}).getInstance()`];

  test.each([
    ["dbpool check", command],
    ["getInstance()", program],
  ])("%s fails, and says how to use a DATABASE_URL that is set", async (_, args) => {
    const run = async (DATABASE_URL?: string) => {
      const env = { DATABASE_URL, DBPOOL_CONFIG: undefined };
      const { code, stdout, stderr } = await runNode(args, { cwd: tempDir(), env }).exited;
      expect(code).toBe(1);
      return /Cannot find the file.*/.exec(stdout + stderr)![0];
    };
    const message = await run(URL);
    expect(message).toMatch(/url=\$\{DATABASE_URL}.*createInstance/);
    expect(message).not.toMatch(/hunter2|127\.0/);
    expect(await run()).not.toContain("DATABASE_URL");
  });
});
