import { readConfigFile } from "../../lib/config/read-config";
import { getInstance } from "../../lib";
import { planPools } from "../../lib/manager/plan";
import { matching, URL, writeConfig } from "../config/load";
import { releaseManagers, thrownBy } from "./support";

/** The pools' effective settings, and the errors and warnings as "level line: message". */
function plan(text: string, name?: string) {
  const { pools, problems } = planPools(readConfigFile(writeConfig(text, name)));
  return {
    pools: Object.fromEntries(Array.from(pools.values(), ({ name, setup }) => [name, setup.settings])),
    complaints: problems.flatMap(({ level, line, message }) =>
      level === "info" ? [] : `${level} ${line}: ${message}`,
    ),
  };
}

function unit(name: string, keys: object, provider?: string) {
  const properties = Object.entries(keys).map(([key, value]) => `<property name="${key}" value="${value}"/>`);
  const head = `<persistence-unit name="${name}">${provider ? `<provider>${provider}</provider>` : ""}`;
  return [`${head}<properties>`, ...properties, "</properties></persistence-unit>"].join("\n");
}
const persistence = (...units: string[]) => `<persistence>${units.join("\n")}</persistence>`;

const OTHER = "jdbc:postgresql://other.example.test/shop";
const JPA = { "jakarta.persistence.jdbc.url": URL, "jakarta.persistence.jdbc.user": "shop" };
const CLASS = { "hibernate.hikari.dataSourceClassName": "org.postgresql.ds.PGSimpleDataSource" };
const SQLITE = {
  "jakarta.persistence.jdbc.url": "jdbc:sqlite:a.db",
  "jakarta.persistence.jdbc.driver": "org.sqlite.JDBC",
};

afterEach(releaseManagers);

describe("a persistence unit", () => {
  test.each([
    [CLASS, URL, []],
    [{ "javax.persistence.jdbc.url": URL }, URL, []],
    [{ "hibernate.cache.redis.url": "redis://cache" }, URL, []],
    [{ "hibernate.connection.url": OTHER }, OTHER, [/^warning 2: is not used/]],
    [{ "hibernate.hikari.jdbcUrl": OTHER }, OTHER, []],
    [{ ...CLASS, "hibernate.hikari.dataSource.url": OTHER }, OTHER, [/^warning 2: is not used/]],
  ])("is one pool, also with %j", (keys, url, complaints) => {
    const result = plan(persistence(unit("u", { ...JPA, ...keys, "hibernate.hikari.maximumPoolSize": 7 })));
    expect(result).toEqual({
      pools: { u: expect.objectContaining({ url, user: "shop", maxSize: 7 }) },
      complaints: matching(...complaints),
    });
  });

  test.each([
    ["org.hibernate.jpa.HibernatePersistenceProvider", {}, 1, 20],
    ["org.hibernate.ejb.HibernatePersistence", { "hibernate.dialect": "x" }, 1, 20],
    [undefined, { "hibernate.dialect": "x" }, 1, 20],
    [undefined, {}, 0, 10],
    [
      "org.eclipse.persistence.jpa.PersistenceProvider",
      { "eclipselink.weaving": "x", "hibernate.dialect": "x" },
      0,
      10,
    ],
  ])(
    "of the provider %s with %j has the sizes %d and %d, and no warning",
    (provider, keys, minPool, maxSize) => {
      expect(plan(persistence(unit("u", { ...JPA, ...keys }, provider)))).toMatchObject({
        pools: { u: { minPool, maxSize } },
        complaints: [],
      });
    },
  );
});

test("in properties too, a DataSource class with no address makes no second pool", () => {
  const text = (keys: object) =>
    Object.entries(keys)
      .map((pair) => pair.join("="))
      .join("\n");
  expect(plan(text({ ...JPA, ...CLASS, "hibernate.hikari.maximumPoolSize": 7 }))).toEqual({
    pools: { "jakarta.persistence.jdbc": expect.objectContaining({ url: URL, maxSize: 7 }) },
    complaints: [],
  });
  const withAddress = plan(text({ ...JPA, ...CLASS, "hibernate.hikari.dataSource.serverName": "b" }));
  expect(Object.keys(withAddress.pools)).toEqual(["jakarta.persistence.jdbc", "hibernate"]);
  expect(plan(text({ ...JPA, "hibernate.dialect": "x" })).pools["jakarta.persistence.jdbc"].maxSize).toBe(20);
});

describe("an application's data source for a database with no driver", () => {
  const resource = (name: string, url: string) => `<Resource name="${name}" url="${url}"/>`;

  test.each([
    ["a.xml", persistence(unit("a", JPA), unit("b", SQLITE)), "a", "b"],
    ["a.xml", `<Context>${resource("b", "jdbc:h2:mem:b")}${resource("a", URL)}</Context>`, "a", "b"],
    [
      "a.yml",
      `spring.datasource:\n  url: ${URL}\n  b.url: jdbc:sqlserver://b`,
      "default",
      "spring.datasource.b",
    ],
  ])("leaves the other pools of %s usable", (name, text, usable, absent) => {
    expect(plan(text, name).complaints).toEqual(
      matching(/^warning \d: there is no driver for .* is left out$/),
    );
    const manager = getInstance(writeConfig(text, name));
    expect(manager.getPools().map((pool) => pool.getName())).toEqual([usable]);
    expect(thrownBy(() => manager.getPool(absent)).message).toMatch(/no such pool, as .*no driver for/);
  });

  test("is an error where no other pool remains, and so is a misspelt scheme", () => {
    const misspelt = unit("b", { "jakarta.persistence.jdbc.url": "jdbc:postgrsql://b/c" });
    for (const text of [persistence(unit("b", SQLITE)), persistence(unit("a", JPA), misspelt)]) {
      expect(plan(text).complaints).toEqual(matching(/^error \d: there is no driver/));
    }
  });
});

test("a driver's finding names the line of the property that causes it", () => {
  const lines = [
    `jdbcUrl=${URL}?strange=1`,
    "username=a",
    "dataSource.maximumPoolSize=5",
    "dataSource.other=1",
  ];
  expect(plan(lines.join("\n")).complaints).toEqual(
    matching(/^warning 1: .*"strange"/, /^warning 3: .*"maximumPoolSize"/, /^warning 4: .*"other"/),
  );
  expect(plan(`a.url=${URL}\na.prop.ApplicationName=x\na.prop.sslmode=maybe`).complaints).toEqual(
    matching(/^error 3: .*sslmode/),
  );
});

describe("a variable in a shell's spelling", () => {
  beforeAll(() => void (process.env.SHOP_LOGIN = "shop"));
  afterAll(() => void delete process.env.SHOP_LOGIN);

  test.each([
    [String.raw`logfile=%TEMP%\c.log`, /write \$\{TEMP}.*ignored/],
    ["a.logfile=$NO_SUCH_FOLDER/c.log", /write \$\{NO_SUCH_FOLDER}.*ignored/],
    ["a.user=%SHOP_LOGIN%", /write \$\{SHOP_LOGIN}/],
    ["a.prop.ApplicationName=app-$SHOP_LOGIN", /write \$\{SHOP_LOGIN}/],
    ["a.password=x$SHOP_LOGIN", /^(?!.*SHOP_LOGIN).*write \$\{NAME}/],
  ])("gets a warning in %s", (line, warning) => {
    const { complaints, pools } = plan(`a.url=${URL}\n${line}`);
    expect(complaints).toEqual(matching(warning));
    expect(pools.a.logfile).toBeUndefined();
  });

  test.each([
    "a.password=$ecret%AB%/",
    "a.initSql=select 1 where user like '%SHOP_LOGIN%'",
    "a.prop.ApplicationName=%C3%A4",
    "a.user=${SHOP_LOGIN}",
  ])("is not seen in %s", (line) => {
    expect(plan(`a.url=${URL}\n${line}`).complaints).toEqual([]);
  });
});

test.each(["a.properties", "a.yml", "a.xml"])("the error for an empty %s says that it is empty", (name) => {
  expect(plan("", name).complaints).toEqual(matching(/no pool is defined: the file has no keys/));
});
