// Two requests call Prisma in the same tick, each in its own `atomic`. The first request is rolled back.
import { PrismaPg } from "@prisma/adapter-pg";
import { ConnectionPool } from "dbpool";
import { asPgPool, isolatePrisma } from "dbpool/pg";
import { PrismaClient } from "./generated/client.ts";

const { poolOptions, isIsolated } = JSON.parse(process.argv[2]);
const pool = new ConnectionPool({ ...poolOptions, maxSize: 3 });
const warnings = [];
pool.setLog({ debug() {}, info() {}, warn: (line) => warnings.push(line), error() {} });
const log = [{ level: "query", emit: "event" }];
const client = new PrismaClient({ adapter: new PrismaPg(asPgPool(pool)), log });
let selects = 0;
client.$on("query", ({ query }) => (selects += Number(query.startsWith("SELECT"))));
const prisma = isIsolated ? isolatePrisma(client.$extends({})) : client;

/** Gives a function that both requests wait at, and leave in the order of their ids. */
function meetingPoint() {
  const waiting = [];
  return (id) =>
    new Promise((resolve) => {
      waiting[id] = resolve;
      // The request that arrives last must be awaiting this promise first, or it would leave last whatever its id.
      if (waiting[1] && waiting[2]) queueMicrotask(() => waiting.forEach((leave) => leave()));
    });
}

const [beforeRead, beforeWrite, beforeEnd] = [meetingPoint(), meetingPoint(), meetingPoint()];
const found = {};
const request = (id) =>
  pool.atomic(async () => {
    await prisma.item.create({ data: { id } });
    await beforeRead(id);
    const rows = await Promise.all([1, 2].map((id) => prisma.item.findUnique({ where: { id } })));
    found[id] = rows.flatMap((row) => row?.id ?? []);
    await beforeWrite(id);
    await prisma.$transaction([prisma.item.create({ data: { id: id * 10 } })]);
    await beforeEnd(id);
    if (id === 1) throw new Error("changed my mind");
  });

await Promise.allSettled([request(1), request(2)]);
const stored = (await pool.query("select id from items order by id")).rows.map(({ id }) => id);
console.log(JSON.stringify({ found, stored, selects, warnings }));
await prisma.$disconnect();
