import { inspect } from "node:util";
import fc from "fast-check";
import { parseMysqlUrl } from "../../../lib/drivers/mysql/url/url";
import { parsePostgresUrl } from "../../../lib/drivers/postgres/url";

describe.each([
  ["jdbc:postgresql", parsePostgresUrl, 5432],
  ["postgres", parsePostgresUrl, 5432],
  ["jdbc:mysql", parseMysqlUrl, 3306],
  ["jdbc:mariadb", parseMysqlUrl, 3306],
  ["mysql", parseMysqlUrl, 3306],
])("a %s URL", (scheme, parseUrl, port) => {
  let warnings: string[];
  function parse(rest, properties = {}) {
    warnings = [];
    return parseUrl(`${scheme}://${rest}`, properties, {
      directory: "/conf",
      warn: (text) => warnings.push(text),
    });
  }

  /** All that could be shown: the error, or the target without its password, and the warnings. */
  function shown(rest) {
    try {
      return inspect([{ ...parse(rest), password: undefined }, warnings], { depth: null });
    } catch (error) {
      return inspect([error, warnings]);
    }
  }

  it.each([
    ["h/db", [["h", port]]],
    ["/db", [["localhost", port]]],
    [":7/db", [["localhost", 7]]],
    ["my_host.example.test:1234/db", [["my_host.example.test", 1234]]],
    ["[::1]:7/db", [["::1", 7]]],
    ["[fe80::1%25eth0]/db", [["fe80::1%eth0", port]]],
    [
      "a:1, [::2] ,c:3/db",
      [
        ["a", 1],
        ["::2", port],
        ["c", 3],
      ],
    ],
    [" h : 7 / db ", [["h", 7]]],
    ["h:1/db?host=other", [["other", 1]]],
    ["h:1/db?port=2", [["h", 2]]],
    [
      "/db?host=a,::1&port=1,2",
      [
        ["a", 1],
        ["::1", 2],
      ],
    ],
    ["/?dbname=db", [["localhost", port]]],
  ])("finds the hosts of %j", (rest, hosts) => {
    expect(parse(rest)).toMatchObject({
      hosts: hosts.map(([host, port]) => ({ host, port })),
      database: "db",
    });
    expect(warnings).toEqual([]);
  });

  it.each([
    "h:0/db",
    "h:65536/db",
    "h:x/db",
    "::1/db",
    "[nope]/db",
    "a,,b/db",
    "a b/db",
    "h/a/b",
    "h;user=u",
  ])("refuses %j", (rest) => expect(() => parse(rest)).toThrow(/host, port or database cannot be read/));

  it.each([
    ["u:p@h/db", "u", "p"],
    ["u@h/db", "u", undefined],
    ["u:@h/db", "u", undefined],
    ["u%40x:p%40%2F%C3%A9+@h/db", "u@x", "p@/é+"],
    ["me@azure:p@h/db", "me@azure", "p"],
    ["u:p@ss#%?@/:=\\ é@h/db", "u", "p@ss#%?@/:=\\ é"],
    ["u:123/abc@h/db", "u", "123/abc"],
    ["u:p@ss?word@h/db", "u", "p@ss?word"],
    ["u:(a,b@h/db", "u", "(a,b"],
    ["h/db?user=me@azure&password=p@ss#%?/:=\\ é", "me@azure", "p@ss#%?/:=\\ é"],
    ["h:7/db?password=a%26b%2B&user=u", "u", "a&b+"],
    ["u:p@h/db?sslpassword=a@b", "u", "p"],
    ["h/db?user=u&amp;password=007", "u", "007"],
    ["h/db? user = u & PASSWORD = null &", "u", "null"],
  ])("finds the login of %j", (rest, user, password) => {
    const target = parse(rest);
    expect([target.user, target.password, target.hosts[0].host, target.database]).toEqual([
      user,
      password,
      "h",
      "db",
    ]);
    expect(warnings).toEqual([]);
  });

  it("reads a plus in a password as its own driver does, and says so where that is a space", () => {
    const isSpace = scheme === "jdbc:postgresql" || scheme === "jdbc:mysql";
    expect(parse("h/db?password=a+b").password).toBe(isSpace ? "a b" : "a+b");
    expect(warnings).toEqual(isSpace ? [expect.stringContaining("%2B")] : []);
  });

  it.each([
    "u:SECRET",
    "u:12/SECRET@h",
    "u:a@SECRET?x=1@h/db",
    "u:SECRET@h:x/db",
    "u:SECRET@a,u:SECRET@b/db",
    "h:x/db?password=a@SECRET",
    "h:1/db?password=a&b@SECRET",
    "h/db?password=a&SECRET",
    "h/db?password=a&SECRET=1",
    "h/db?password:SECRET",
    "h/db&password=SECRET",
    "h/db;password=SECRET",
    "h/db?user=u;password=SECRET",
    "h/db?user=u?password=SECRET",
    "h/db?user=u password=SECRET",
    "h/db?sslmode=SECRET",
    "h/db?ssl={SECRET",
    "h/db?sslkey=-----BEGIN SECRET",
  ])("complains of %j and shows no part of the secret", (rest) => {
    expect(shown(rest)).toMatch(/Error: |is ignored/);
    expect(shown(rest)).not.toContain("SECRET");
  });

  it("takes any encoded password, and never misplaces a raw one", () => {
    const piece = fc.constantFrom(..."#%?@/:=\\&,;()[] é", "12", "SECRET", "SECRET");
    const passwords = fc.array(piece, { minLength: 1, maxLength: 8 }).map((pieces) => pieces.join(""));
    fc.assert(
      fc.property(passwords, (password) => {
        const encoded = encodeURIComponent(password);
        expect(parse(`u:${encoded}@h:7/db`).password).toBe(password);
        expect(parse(`h:7/db?password=${encoded}`).password).toBe(password);
        for (const rest of [`u:${password}@h:7/db`, `u:${password}@h`, `h:7/db?password=${password}`]) {
          expect(shown(rest)).not.toContain("SECRET");
        }
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  it("refuses a URL of absurd length", () => {
    expect(() => parse("@".repeat(100_000))).toThrow("longer than 8192");
  });

  it("refuses a NUL, which would end a field of the login packet", () => {
    expect(() => parse("h/db%00x")).toThrow("database must not hold a NUL");
    expect(() => parse("u%00x@h/db")).toThrow("user must not hold a NUL");
  });

  it("lets the URL beat the properties", () => {
    const properties = { serverName: "p", portNumber: "9", databaseName: "pdb", user: "pu" };
    expect(parse("", properties)).toMatchObject({
      hosts: [{ host: "p", port: 9 }],
      database: "pdb",
      user: "pu",
    });
    expect(parse("h:1/db", properties)).toMatchObject({ hosts: [{ host: "h", port: 1 }], database: "db" });
    expect(warnings).toEqual(
      ["database", "host", "port"].map((name) => expect.stringContaining(`${name} is given twice`)),
    );
  });

  it("warns only of values that differ, and shows neither", () => {
    parse("u:same@h:1/db?ssl={}", { host: "h", port: 1, user: "u", password: "same", ssl: {} });
    expect(warnings).toEqual([]);
    const properties = { password: "hunter1", ssl: { passphrase: "hunter3" } };
    expect(parse("h/db?password=hunter2&ssl={}", properties).password).toBe("hunter2");
    expect(warnings).toEqual(
      ["password", "ssl"].map((name) => expect.stringContaining(`${name} is given twice`)),
    );
    expect(warnings.join()).not.toContain("hunter");
  });

  it("warns of an unknown parameter and passes it nowhere", () => {
    expect(parse("h/db?colour=red&constructor=x", { flavour: "x" }).options).toEqual({});
    expect(warnings).toEqual(
      ["flavour", "colour", "constructor"].map((name) => `unknown parameter "${name}" is ignored`),
    );
  });

  it.each([
    ["any", "any"],
    ["master", "primary"],
    ["SLAVE", "secondary"],
    ["preferSlave", "preferSecondary"],
    ["preferPrimary", "preferPrimary"],
  ])("reads targetServerType=%s", (name, role) => {
    expect(parse(`a,b/db?targetServerType=${name}&loadBalanceHosts=true`)).toMatchObject({
      role,
      loadBalance: true,
    });
  });

  it.each([
    "sslmode=",
    "sslmode=verify",
    "ssl=maybe",
    "connectTimeout=-1",
    "socketTimeout=5s",
    "port=0",
    "targetServerType=x",
  ])("names the parameter of the bad value %s", (pair) =>
    expect(() => parse(`h/db?${pair}`)).toThrow(new RegExp(`^${pair.split("=")[0]} must`)),
  );

  it("starts relative paths at the file's folder", () => {
    expect(
      parse("h/db?sslmode=verify-ca&sslrootcert=ca.pem&sslcert=/c.pem&sslkey=file:k.pk8&sslpassword=x").tls,
    ).toEqual({
      mode: "verify-ca",
      caFile: "/conf/ca.pem",
      certFile: "/c.pem",
      keyFile: "/conf/k.pk8",
      passphrase: "x",
    });
  });

  it("warns of a CA that the mode does not use", () => {
    parse("h/db?sslmode=prefer&sslrootcert=ca.pem");
    expect(warnings).toEqual([expect.stringContaining("the CA file is not used")]);
  });

  it("lets an ssl object tighten the mode, but not loosen it", () => {
    expect(parse("h/db?sslmode=prefer", { ssl: { ca: "x" } }).tls?.mode).toMatch(/^verify-/);
    expect(parse("h/db?sslmode=verify-full", { ssl: { rejectUnauthorized: false } }).tls?.mode).toBe(
      "verify-full",
    );
    expect(() => parse("h/db?sslmode=disable", { ssl: {} })).toThrow("turns TLS off");
    expect(parse("h/db", { ssl: false }).tls?.mode).toBe("disable");
  });
});
