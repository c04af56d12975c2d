import net from "node:net";
import type { TestDatabase } from "../../support/databases";
import { listenOnFreePort } from "../../support/free-port";

/** A message of the server: its type letter and its body. */
export function message(type: string, body: string | Buffer = ""): Buffer {
  const header = Buffer.from(`${type}....`);
  header.writeInt32BE(4 + Buffer.byteLength(body), 1);
  return Buffer.concat([header, Buffer.from(body)]);
}

type Rewrite = (type: string, whole: Buffer) => Buffer[];

/** Inside a `describe`: makes relays on loopback that replace each of the server's messages by what `rewrite` returns. */
export function useRelays(db: TestDatabase) {
  const stops: (() => void)[] = [];
  afterEach(() => stops.splice(0).forEach((stop) => stop()));

  return async (rewrite: Rewrite) => {
    const counts = { cancels: 0 };
    const listener = net.createServer({ noDelay: true }, (client) => {
      const server = net.connect({ port: db.port, host: db.host, noDelay: true });
      const stop = () => [client, server].forEach((socket) => socket.destroy());
      stops.push(stop);
      client.on("error", stop).on("close", stop);
      client.once("data", (first) => (counts.cancels += Number(first.readInt32BE(4) === 80877102)));
      client.pipe(server);
      let unread = Buffer.alloc(0);
      server.on("error", stop).on("end", () => client.end());
      server.on("data", (chunk) => {
        const out: Buffer[] = [];
        unread = Buffer.concat([unread, chunk]);
        while (unread.length >= 5 && unread.length > unread.readInt32BE(1)) {
          const whole = unread.subarray(0, 1 + unread.readInt32BE(1));
          unread = unread.subarray(whole.length);
          out.push(...rewrite(String.fromCharCode(whole[0]), whole));
        }
        client.write(Buffer.concat(out));
      });
    });
    stops.push(() => listener.close());
    const port = await listenOnFreePort(listener);
    return { url: `${db.urlFor(port)}?sslmode=disable`, counts };
  };
}
