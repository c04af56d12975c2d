import { attachSequelize } from "dbpool/sequelize";
import { DataTypes, Sequelize } from "sequelize";

export function open({ driver, login: { user, ...login }, options, pool }) {
  const isPostgres = driver === "postgres";
  const sequelize = new Sequelize({ dialect: driver, username: user, ...login, logging: false, ...options });
  if (pool) attachSequelize(sequelize, pool);
  const { ARRAY, BIGINT, DATE, DATEONLY, DECIMAL, JSON, TEXT } = DataTypes;
  const attributes = {
    big: BIGINT,
    price: DECIMAL,
    day: DATEONLY,
    moment: DATE(3),
    wall: DATE(3),
    doc: JSON,
    word: JSON,
    tags: isPostgres ? ARRAY(TEXT) : JSON,
    ...(isPostgres && { bigs: ARRAY(BIGINT), days: ARRAY(DATEONLY) }),
  };
  const Thing = sequelize.define("thing", attributes, { timestamps: false });
  const Item = sequelize.define("item", {}, { timestamps: false });
  const itemsOn = (transaction) => ({
    insert: (id) => Item.create({ id }, { transaction }),
    ids: async () => (await Item.findAll({ order: ["id"], transaction })).map(({ id }) => id),
    transaction: (work, { serializable } = {}) =>
      sequelize.transaction({ transaction, isolationLevel: serializable && "SERIALIZABLE" }, (inner) =>
        work(itemsOn(inner)),
      ),
  });
  const on = (transaction) => ({
    insert: (row) => Thing.create(row, { transaction }),
    raw: (sql) => sequelize.query(sql, { transaction, type: "SELECT" }),
  });
  return {
    ...on(),
    read: async (id) => (await Thing.findByPk(id)).get(),
    transaction: (work) => sequelize.transaction((transaction) => work(on(transaction))),
    items: itemsOn(),
    close: () => sequelize.close(),
  };
}
