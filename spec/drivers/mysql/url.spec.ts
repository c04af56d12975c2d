import { MYSQL_URL, parseMysqlUrl } from "../../../lib/drivers/mysql/url/url";

let warnings: string[];
function parse(url, properties = {}) {
  warnings = [];
  return parseMysqlUrl(url, properties, { directory: "/conf", warn: (text) => warnings.push(text) });
}
const withQuery = (query) => parse(`jdbc:mysql://h/db?${query}`);

it("accepts its own schemes only", () => {
  const urls = ["JDBC:MySQL://h", "jdbc:mariadb:aurora://h", "mariadb://h", "mysqlx://h", "jdbc:h2:mem"];
  expect(urls.map((url) => MYSQL_URL.test(url))).toEqual([true, true, true, false, false]);
  expect(() => parse("jdbc:mysql:fabric://h/db")).toThrow("sub-scheme must be one of");
  expect(() => parse("jdbc:mysql:h/db")).toThrow("must start with jdbc:mysql://");
});

it.each([
  ["jdbc:mysql://a/db", undefined, undefined],
  ["jdbc:mysql://a,b/db", "primary", undefined],
  ["jdbc:mysql:replication://a,b/db", "primary", undefined],
  ["jdbc:mariadb:sequential://a,b/db", "primary", undefined],
  ["jdbc:mariadb:aurora://a/db", "primary", undefined],
  ["jdbc:mysql:loadbalance://a,b/db", undefined, true],
  ["jdbc:mariadb:load-balance://a,b/db", undefined, true],
])("finds the role of %s", (url, role, loadBalance) => {
  const target = parse(url);
  expect([target.role, target.loadBalance]).toEqual([role, loadBalance]);
});

it.each([
  ["address=(protocol=tcp)(host=::1)(port=7)/db", ["::1:7"]],
  ["address=(host=a)(type=replica),address=(host=b)(port=7)(type=primary)/db", ["b:7", "a:3306"]],
  ["(host=a,port=1),(host=b),c:3/db", ["a:1", "b:3306", "c:3"]],
  ["address=(localSocket=/run/my.sock)/db", ["/run/my.sock:3306"]],
  ["u:p@(/run/my.sock)/db", ["/run/my.sock:3306"]],
  ["%2Frun%2Fmy.sock/db", ["/run/my.sock:3306"]],
  ["localhost/db?localSocket=/run/my.sock", ["/run/my.sock:3306"]],
  ["/db?socketPath=my.sock", ["/conf/my.sock:3306"]],
  ["/db?socketFactory=org.newsclub.net.mysql.AFUNIXDatabaseSocketFactory&junixsocket.file=/s", ["/s:3306"]],
])("reads the hosts of %s", (rest, expected) => {
  const { hosts, database } = parse(`jdbc:mysql://${rest}`);
  expect([hosts.map(({ host, port }) => `${host}:${port}`), database, warnings]).toEqual([
    expected,
    "db",
    [],
  ]);
});

it("takes a login from an address", () => {
  expect(parse("jdbc:mysql://(host=h,user=u,password=p@ss)/db")).toMatchObject({
    user: "u",
    password: "p@ss",
  });
});

it.each([
  ["", "prefer", "disable"],
  ["useSSL=false&requireSSL=true", "disable", "disable"],
  ["useSSL=true", "prefer", "verify-full"],
  ["useSSL=true&requireSSL=true", "require", "verify-full"],
  ["useSSL=true&verifyServerCertificate=true", "verify-ca", "verify-full"],
  ["useSsl=true&trustServerCertificate=true", "prefer", "require"],
  ["useSsl=true&disableSslHostnameVerification=true", "prefer", "verify-ca"],
  ["useSSL=false&sslMode=REQUIRED", "require", "require"],
  ["sslMode=PREFERRED", "prefer", "prefer"],
  ["sslMode=DISABLED", "disable", "disable"],
  ["sslMode=trust", "require", "require"],
  ["ssl-mode=VERIFY_CA", "verify-ca", "verify-ca"],
  ["sslMode=VERIFY_IDENTITY", "verify-full", "verify-full"],
  ['ssl={"rejectUnauthorized":true}', "verify-ca", "verify-ca"],
  ['ssl={"verifyIdentity":true}', "verify-full", "verify-full"],
  ["ssl=Amazon%20RDS", "verify-ca", "verify-ca"],
])("takes %j for %s in Connector/J and for %s in MariaDB's driver", (query, mysql, mariadb) => {
  expect([withQuery(query).tls?.mode, parse(`jdbc:mariadb://h/db?${query}`).tls?.mode]).toEqual([
    mysql,
    mariadb,
  ]);
});

it("explains Java key stores", () => {
  const trust = "trustCertificateKeyStoreUrl=file:trust.jks";
  expect(() => withQuery(`sslMode=VERIFY_CA&${trust}`)).toThrow("keytool -exportcert");
  expect([withQuery(trust).tls?.mode, warnings.length]).toEqual(["prefer", 1]);
  expect(() => withQuery("clientCertificateKeyStoreUrl=file:me.jks")).toThrow("PKCS12");
  expect(
    withQuery("clientCertificateKeyStoreUrl=file:///me.p12&clientCertificateKeyStorePassword=x").tls,
  ).toEqual({
    mode: "prefer",
    keyFile: "/me.p12",
    passphrase: "x",
  });
});

it("counts timeouts in milliseconds", () => {
  expect(withQuery("connectTimeout=250&socketTimeout=900&prepStmtCacheSize=9")).toMatchObject({
    settings: { connectTimeout: 250, cacheSize: 9 },
    socketTimeout: 900,
  });
});

it.each([
  ["useUnicode=true&autoReconnect=true&cachePrepStmts=true", {}],
  ["rewriteBatchedStatements=true", { rewritesBatches: true }],
  ["zeroDateTimeBehavior=convertToNull&characterSetResults=utf8&autocommit=true", {}],
  ["characterEncoding=UTF-8", {}],
  ["charset=utf8", {}],
  ["characterEncoding =gbk", { charset: "gbk" }],
  ["characterEncoding=EUC_KR", { charset: "euckr" }],
  ["characterEncoding=Cp1252", { charset: "latin1" }],
  ["connectionCollation=utf8mb4_bin&characterEncoding=UTF-8", { charset: "utf8mb4_bin" }],
  ["serverTimezone=UTC", { timezone: "Z" }],
  ["serverTimezone=Etc/UTC", { timezone: "Z" }],
  ["serverTimezone=GMT%2B8", { timezone: "+08:00" }],
  ["serverTimezone=GMT+8", { timezone: "+08:00" }],
  ["timezone=+02:00", { timezone: "+02:00" }],
  ["connectionTimeZone=-0330", { timezone: "-03:30" }],
  ["connectionTimeZone=Asia/Kolkata", { timezone: "Asia/Kolkata" }],
  ["connectionTimeZone=LOCAL", { timezone: "local" }],
  [
    "connectionTimeZone=UTC&forceConnectionTimeZoneToSession=true",
    { timezone: "Z", sessionSql: "SET time_zone='+00:00'" },
  ],
  [
    "allowMultiQueries=true&allowPublicKeyRetrieval=TRUE",
    { multipleStatements: true, allowPublicKeyRetrieval: true },
  ],
  ["useAffectedRows=true&useCompression=true", { flags: ["-FOUND_ROWS"], compress: true }],
  [
    "decimalNumbers=false&dateStrings=date,datetime",
    { decimalNumbers: false, dateStrings: ["DATE", "DATETIME"] },
  ],
  ["connectionAttributes=app:shop,at:a:b", { connectAttributes: { app: "shop", at: "a:b" } }],
  ["sessionVariables=a=1;sql_mode='A,B',@c=f(1,2)", { sessionSql: "SET a=1, sql_mode='A,B', @c=f(1,2)" }],
])("turns %s into options", (query, options) => {
  expect([withQuery(query).options, warnings]).toEqual([options, []]);
});

it("lists what sets session state", () => {
  expect(withQuery("sessionVariables=a=1").sessionParameters).toEqual(["sessionVariables"]);
  expect(withQuery("serverTimezone=UTC").sessionParameters).toEqual([]);
});

it("passes on values from code", () => {
  const typeCast = () => 1;
  expect(parse("mysql://h", { typeCast, trace: false, flags: undefined }).options).toEqual({
    typeCast,
    trace: false,
  });
});

it.each([
  ["waitForConnections", false, "maxWaiting"],
  ["connectionLimit", 0, "maxSize"],
  ["maxIdle", 0, "maxPool"],
  ["idleTimeout", 60_000, "idleTimeout"],
  ["queueLimit", 0, "maxWaiting"],
  ["resetOnRelease", false, "reset"],
])("warns that mysql2's %s=%s is the pool's own %s", (name, value, key) => {
  expect(parse("mysql://h", { [name]: value }).options).toEqual({});
  expect(warnings).toEqual([expect.stringMatching(`^${name} is ignored: .*the pool's own ${key} `)]);
});

it("takes the pool's size and time limit from Prisma's parameters", () => {
  const { settings } = withQuery("connection_limit=3&pool_timeout=20");
  expect([settings, warnings]).toEqual([{ maxSize: 3, connectionTimeout: 20_000 }, []]);
});

it.each([
  "connectionLimit=5",
  "debug=true",
  "createDatabaseIfNotExist=true",
  "autocommit=false",
  "connectionTimeZone=SERVER",
])("warns that %s has no effect", (pair) =>
  expect([withQuery(pair).options, warnings]).toEqual([{}, [expect.stringMatching(/^\w+ is ignored: /)]]),
);

it.each([
  "pipelining=8",
  "rowsAsArray=true",
  "nestTables=_",
  "uri=x",
  "useSSL=maybe",
  "characterEncoding=UTF-16",
  "serverTimezone=Mars/Olympus",
  "dateStrings=sometimes",
  "queryFormat=x",
  "socketFactory=com.example.Factory",
  "serverSslCert=classpath:ca.pem",
  "enabledTLSProtocols=SSLv3",
  "sessionVariables=sql_mode=A,B",
  "sessionVariables=a='1",
  "sessionVariables=a=1;select 1",
])("refuses %s", (query) => expect(() => withQuery(query)).toThrow(new RegExp(`^${query.split("=")[0]} `)));
