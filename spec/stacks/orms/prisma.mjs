import { PrismaPg } from "@prisma/adapter-pg";
import { asPgPool, isolatePrisma } from "dbpool/pg";
import { PrismaClient } from "./generated/client.ts";

function toData(row) {
  const days = row.days.map((day) => new Date(day));
  return { ...row, big: BigInt(row.big), bigs: row.bigs.map(BigInt), day: new Date(row.day), days };
}

export function open({ login, pool }) {
  const prisma = new PrismaClient({ adapter: new PrismaPg(pool ? asPgPool(pool) : login) });
  if (pool) isolatePrisma(prisma);
  const itemsOn = (client) => ({
    insert: async (id) => client.item.create({ data: { id } }),
    ids: async () => (await client.item.findMany({ orderBy: { id: "asc" } })).map(({ id }) => id),
    transaction: (work, { serializable } = {}) =>
      client.$transaction((inner) => work(itemsOn(inner)), {
        maxWait: 30_000,
        timeout: 30_000,
        isolationLevel: serializable && "Serializable",
      }),
  });
  const on = (client) => ({
    insert: (row) => client.thing.create({ data: toData(row) }),
    raw: (sql) => client.$queryRawUnsafe(sql),
  });
  return {
    ...on(prisma),
    read: (id) => prisma.thing.findUnique({ where: { id } }),
    transaction: (work) =>
      prisma.$transaction((client) => work(on(client)), { maxWait: 30_000, timeout: 30_000 }),
    items: itemsOn(prisma),
    close: () => prisma.$disconnect(),
  };
}
