import { asMysql2Pool } from "../../../lib/adapters/mysql2";
import { describeDatabase } from "../../support/databases";
import { failure, times, usePools } from "../../support/pools";
import { useRelays } from "./relay";

/** An OK packet that reports 7 changed rows. */
const ok = (sequenceId: number) => Buffer.from([7, 0, 0, sequenceId, 0, 7, 0, 2, 0, 0, 0]);

function packetsOf(chunk: Buffer): Buffer[] {
  if (chunk.length === 0) return [];
  const length = 4 + chunk.readUIntLE(0, 3);
  return [chunk.subarray(0, length), ...packetsOf(chunk.subarray(length))];
}

/** The answer to `select 'marked'` is a header, a column, an EOF, a row and an EOF. */
const FAULTS: [string, (packets: Buffer[]) => Buffer[]][] = [
  ["an OK in front of the rows", (packets) => [ok(1), ...packets]],
  ["an OK in place of the rows", (packets) => [ok(1), ...packets.slice(5)]],
  ["a row twice", (packets) => packets.toSpliced(3, 0, packets[3])],
  ["no row", (packets) => packets.toSpliced(3, 1)],
  ["an OK in place of the first EOF", (packets) => packets.toSpliced(2, 1, ok(3))],
];

describeDatabase("mariadb", "an answer that does not fit its request", (db) => {
  const { pool } = usePools(db, { maxSize: 1 });
  const startRelay = useRelays(db);
  beforeEach(() => void jest.spyOn(console, "error").mockImplementation(() => {}));
  afterEach(() => jest.restoreAllMocks());

  async function poolWith(fault: (packets: Buffer[]) => Buffer[], options = {}) {
    const reply = (chunk: Buffer) => {
      const packets = packetsOf(chunk);
      const column = packets.findIndex((packet) => packet.includes("marked"));
      return column < 0 ? chunk : Buffer.concat([...packets.splice(0, column - 1), ...fault(packets)]);
    };
    const { url } = await startRelay({ reply });
    const shop = pool({ url, ...options });
    await shop.query("select 1");
    return shop;
  }

  describe.each([false, true])("with pipeline=%s", (pipeline) => {
    test.each(FAULTS)("%s reaches nobody, and ends the connection", async (_, fault) => {
      const shop = await poolWith(fault, { pipeline });
      const marked = failure(shop.query("select 'marked'"));
      const lookups = await Promise.allSettled(times(5, (id) => shop.query("select ? as id", [id])));
      expect((await marked).message).toMatch(/does not fit its request/);
      for (const [id, lookup] of lookups.entries()) {
        if (lookup.status === "fulfilled" || !pipeline) expect(lookup.value.rows).toEqual([{ id }]);
      }
      expect((await shop.query("select 2 as id")).rows).toEqual([{ id: 2 }]);
      expect(shop.getStats().created).toBe(2);
    });
  });

  test.each(FAULTS)("%s fails a stream", async (_, fault) => {
    const shop = await poolWith(fault);
    const read = async (rows) => {
      const all = [];
      for await (const row of rows) all.push(row);
      return all;
    };
    const own = shop.withConnection((connection) => read(connection.stream("select 'marked'")));
    await expect(own).rejects.toThrow(/does not fit its request/);
    const adapted = read(asMysql2Pool(shop).query("select 'marked'").stream());
    await expect(adapted).rejects.toThrow(/does not fit its request/);
  });

  test("a server that numbers its packets wrongly from the start is served, as mysql2 serves it", async () => {
    const renumber = (chunk: Buffer, sql: string) => {
      if (sql) for (const packet of packetsOf(chunk)) packet[3] += 1;
      return chunk;
    };
    const { url } = await startRelay({ reply: renumber });
    expect((await pool({ url }).query("select 1 as id")).rows).toEqual([{ id: 1 }]);
  });

  test("the server's own last error is kept", async () => {
    const server = await db.startServer({ settings: { max_allowed_packet: 1024, net_buffer_length: 1024 } });
    const { url, user, password } = server;
    const error = await failure(pool({ url, user, password }).query("select ?", ["x".repeat(5000)]));
    expect(error.code).toBe("ER_NET_PACKET_TOO_LARGE");
  }, 60_000);
});
