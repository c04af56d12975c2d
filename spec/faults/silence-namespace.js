// The program that silence-kernel.spec.ts runs in a new network namespace. The namespace has only a loopback
// device, so a relay leads from a TCP port to the server's Unix socket. It prints the outcome of one statement.
const assert = require("node:assert");
const { execFileSync } = require("node:child_process");
const { once } = require("node:events");
const { readlinkSync } = require("node:fs");
const net = require("node:net");
const { setTimeout: sleep } = require("node:timers/promises");
const { ConnectionPool } = require("../../dist");

const plan = JSON.parse(process.argv[2]);
assert.notEqual(
  readlinkSync("/proc/self/ns/net"),
  plan.outside,
  "This must not run in the machine's own network",
);

const PORT = 7000;
const nft = (rules) => execFileSync(plan.tools.nft, [rules]);
const dropPackets = () =>
  nft("table inet fault { chain in { type filter hook input priority 0; policy drop; }; }");
const heal = () => nft("delete table inet fault");

const relayed = [];
const relay = net.createServer((client) => {
  const server = net.connect(plan.socketPath);
  relayed.push({ client, server });
  client.on("error", () => {}).pipe(server);
  server.on("error", () => {}).pipe(client);
});

async function connect(options) {
  return new ConnectionPool({ ...plan.options, ...options }).getConnection();
}

/** Each resolves with the result of its statement. `start` marks the moment from which the duration counts. */
const scenarios = {
  async deadHost(start, options) {
    const connection = await connect(options);
    dropPackets();
    start();
    return connection.query("select 1");
  },
  /** A driver that has `traffic`, calls `onSocket`, and has no way to ask the server. */
  ownDriver(start) {
    const real = new ConnectionPool(plan.options).setup.driver;
    const connect = async (request) => {
      const connection = await real.connect({ ...request, onSocket: (socket) => request.onSocket(socket) });
      return Object.assign(connection, { inspect: undefined });
    };
    return scenarios.deadHost(start, { driver: { ...real, connect } });
  },
  ownSocket: (start) =>
    scenarios.deadHost(start, { prop: { stream: ({ host, port }) => net.connect(port, host) } }),
  async outageAfterRequest() {
    const connection = await connect();
    const result = connection.query(plan.sleep);
    // Longer than a delayed acknowledgement takes.
    await sleep(250);
    dropPackets();
    setTimeout(heal, 2500);
    return result;
  },
  async shortOutage() {
    const connection = await connect({ pooler: "transaction" });
    dropPackets();
    setTimeout(heal, 1300);
    return connection.query("select 1");
  },
  async unreadUpload() {
    const connection = await connect();
    const [{ client, server }] = relayed;
    client.unpipe(server);
    setTimeout(() => client.pipe(server), 3500);
    return connection.query(`select length('${"x".repeat(3_000_000)}')`);
  },
};

async function main() {
  execFileSync(plan.tools.ip, ["link", "set", "lo", "up"]);
  await once(relay.listen(PORT), "listening");
  let startedAt = performance.now();
  const outcome = await scenarios[plan.scenario](() => (startedAt = performance.now())).then(
    ({ rowCount }) => ({ rowCount }),
    ({ code, message }) => ({ error: { code, message } }),
  );
  process.stdout.write(JSON.stringify({ ...outcome, duration: performance.now() - startedAt }), () =>
    process.exit(),
  );
}

void main();
