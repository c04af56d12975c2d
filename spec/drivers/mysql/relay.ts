import { once } from "node:events";
import net from "node:net";
import type { TestDatabase } from "../../support/databases";

interface Edits {
  /** Changes a statement on its way to the server. */
  statement?(sql: string): string;
  /** The thread id to greet a client with, given the server's. */
  threadId?(id: number): number;
  /** Changes a chunk of the server's reply to this statement. */
  reply?(chunk: Buffer, sql: string): Buffer;
}

/**
 * Inside a `describe`: starts relays on loopback that note each statement, and play a proxy or a faulty server.
 * New connections go to the relay's `target`. With `keepsClients`, a client outlives its server.
 */
export function useRelays(db: TestDatabase) {
  const stops = [];
  afterEach(() => stops.splice(0).forEach((stop) => stop()));

  return async (edits: Edits = {}) => {
    const listener = net.createServer((client) => {
      relay.logins++;
      const server = net
        .connect(relay.target.port, relay.target.host)
        .setNoDelay()
        .on("error", () => {});
      let isGreeted = false;
      let sql = "";
      stops.push(() => client.destroy());
      server.on("close", () => relay.keepsClients || client.end());
      server.on("data", (chunk) => {
        if (!isGreeted && edits.threadId) {
          const at = chunk.indexOf(0, 5) + 1;
          chunk.writeUInt32LE(edits.threadId(chunk.readUInt32LE(at)), at);
        }
        isGreeted = true;
        client.write(edits.reply?.(chunk, sql) ?? chunk);
      });
      client.setNoDelay();
      client.on("error", () => {}).on("close", () => server.destroy());
      client.on("data", (packet) => {
        const isQuery = packet[3] === 0 && packet[4] === 3;
        sql = isQuery ? packet.subarray(5).toString() : "";
        if (isQuery) relay.statements.push(sql);
        if (!isQuery || !edits.statement) return void server.write(packet);
        const edited = Buffer.concat([packet.subarray(0, 5), Buffer.from(edits.statement(sql))]);
        edited.writeUIntLE(edited.length - 4, 0, 3);
        server.write(edited);
      });
    });
    await once(listener.listen(0, db.host), "listening");
    stops.push(() => listener.close());
    const relay = {
      url: `${db.urlFor(listener.address().port)}?sslMode=disable`,
      target: { host: db.host, port: db.port },
      keepsClients: false,
      logins: 0,
      statements: [] as string[],
      kills: () => relay.statements.filter((sql) => sql.startsWith("KILL")),
    };
    return relay;
  };
}
