import fc from "fast-check";
import { ConnectionPool } from "../../lib";
import type { TestDatabase } from "../support/databases";
import type { Client, Result, Run } from "./clients";
import { sequences, type Call, type Dialect, type Sequence, type Statement } from "./sequence";

// For a longer search: DBPOOL_TEST_SEED=7 DBPOOL_TEST_RUNS=20 npx jest spec/differential
const SEED = Number(process.env.DBPOOL_TEST_SEED ?? 1);
const RUNS_FOR_EACH_FAMILY = Number(process.env.DBPOOL_TEST_RUNS ?? 1);

export const TIME_LIMIT = 120_000 * RUNS_FOR_EACH_FAMILY;

/** The tables that sequences work on. */
export interface Fixture {
  /** Brings them to their first state. */
  reset(type: string): Promise<unknown>;
  /** All that they hold, as the server's own text. */
  read(): Promise<unknown>;
  /** Takes the promised differences out of a result. */
  normalize?(result: Result): Result;
}

const ROLL_BACK = new Error("The sequence asks for a rollback");

function describeError(error) {
  return { error: error.code ?? error.message };
}

async function call(client: Client, fixture: Fixture, what: Call): Promise<unknown> {
  const send = async (run: Run, statement: Statement) => {
    const result = await run(statement);
    if (statement.isStreamed) return { rows: result.rows };
    return fixture.normalize?.(result) ?? result;
  };
  if ("sql" in what) return send(client.run, what).catch(describeError);

  const outcomes: unknown[] = [];
  if ("atOnce" in what) {
    const sendAll = async (run: Run) => {
      const calls = what.atOnce.map((statement) => send(run, statement));
      outcomes.push(...(await Promise.all(calls.map((each) => each.catch(describeError)))));
      if (what.on === "a transaction") await Promise.all(calls);
    };
    if (what.on === "the pool") await sendAll(client.run);
    else if (what.on === "a connection") await client.borrow(sendAll);
    else await client.transaction(sendAll).catch((error) => outcomes.push(describeError(error)));
    return outcomes;
  }

  const work = async (run: Run) => {
    for (const statement of what.transaction) outcomes.push(await send(run, statement));
    if (!what.commits) throw ROLL_BACK;
  };
  await client.transaction(work).catch((error) => outcomes.push(describeError(error)));
  return outcomes;
}

/** Gives what each call returned, and what was stored before each migration and at the end. */
async function play(db: TestDatabase, fixture: Fixture, client: Client, sequence: Sequence, inTurn: boolean) {
  const history: { step: unknown; outcome: unknown }[] = [];
  const callAll = async (calls: Call[]) => {
    const entries: typeof history = [];
    for (const step of calls) entries.push({ step, outcome: await call(client, fixture, step) });
    return entries;
  };
  try {
    await fixture.reset(sequence.type);
    for (const step of sequence.steps) {
      if ("migration" in step) {
        history.push({ step, outcome: await fixture.read() });
        await db.admin(step.migration);
      } else if (!("callers" in step)) {
        history.push(...(await callAll([step])));
      } else if (inTurn) {
        history.push(...(await callAll(step.callers.flat())));
      } else {
        history.push(...(await Promise.all(step.callers.map(callAll))).flat());
      }
    }
    history.push({ step: "the end", outcome: await fixture.read() });
  } finally {
    await client.end();
  }
  return history;
}

export function quietPool(db: TestDatabase, options: object): ConnectionPool {
  const pool = new ConnectionPool(db.options({ maxSize: 4, ...options }));
  pool.setLog({ debug() {}, info() {}, warn() {}, error() {} });
  return pool;
}

/** Gives a function which asserts that clients from `open` do just what the plain driver does. */
export function comparedWith(db: TestDatabase, fixture: Fixture, openPlain: () => Promise<Client>) {
  // Each mode meets the same sequences, so the plain driver need run each only once.
  const known = new Map<string, Awaited<ReturnType<typeof play>>>();

  async function expectedOf(sequence: Sequence) {
    const key = fc.stringify(sequence);
    if (!known.has(key)) known.set(key, await play(db, fixture, await openPlain(), sequence, true));
    return known.get(key)!;
  }

  return async (dialect: Dialect, open: () => Client) => {
    let mostRows = 0;
    const matches = async (sequence: Sequence) => {
      const expected = await expectedOf(sequence);
      const actual = await play(db, fixture, open(), sequence, false);
      for (const [index, entry] of expected.entries()) {
        expect(actual[index]).toEqual(entry);
        mostRows = Math.max(mostRows, (entry.outcome as Result).rows?.length ?? 0);
      }
    };
    for (const [index, family] of dialect.families.entries()) {
      await fc.assert(fc.asyncProperty(sequences(dialect, family), matches), {
        seed: SEED * 1000 + index,
        numRuns: RUNS_FOR_EACH_FAMILY,
        // A bias to small cases would spend the few runs on sequences in which nothing repeats.
        unbiased: true,
        includeErrorInReport: true,
      });
    }
    // With a broken fixture, both sides would agree on nothing but errors.
    expect(mostRows).toBeGreaterThan(1);
  };
}
