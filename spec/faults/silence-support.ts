import { MysqlConnection } from "../../lib/drivers/mysql/connection";
import { PostgresConnection } from "../../lib/drivers/postgres/connection";
import { sequence, type TestDatabase } from "../support/databases";
import { failure } from "../support/pools";
import { until } from "../support/wait";

export const silenceCheck = 200;
export const CLOSED = { code: "CONNECTION_CLOSED", message: expect.stringContaining("silenceCheck") };

/** Waits until a server has answered `count` more questions. Two bad answers would have ended a connection. */
export async function outlivesQuestions(count = 3) {
  let answers = 0;
  const spies = [PostgresConnection, MysqlConnection].map(({ prototype }) => {
    const { inspect } = prototype;
    return jest.spyOn(prototype, "inspect").mockImplementation(function (others) {
      return inspect.call(this, others).finally(() => answers++);
    });
  });
  await until(() => answers >= count, `${count} answers`, 25_000).finally(() =>
    spies.forEach((spy) => spy.mockRestore()),
  );
}

/** By the time that a new lost statement is ended, any that was silent before it has been judged too. */
export async function outlivesALostStatement(proxy, pool) {
  proxy.swallow("'lost'");
  expect(await failure(pool.query("select 'lost'"))).toMatchObject(CLOSED);
}

/** For a call that must go on waiting. */
export function observe(work: Promise<unknown>) {
  const call = { isSettled: false };
  const settle = () => (call.isSettled = true);
  work.then(settle, settle);
  return call;
}

export function rowsOf(db: TestDatabase, count: number, width = 1) {
  const source = db.name === "postgres" ? `generate_series(1, ${count})` : sequence(count);
  return `select repeat('x', ${width}) as text from ${source} s`;
}
