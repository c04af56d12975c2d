import assert from "node:assert/strict";
import { performance } from "node:perf_hooks";
import { drizzleSelect, kyselySelect } from "./builders";
import type { Contestant, Entry, Statements } from "./contestant";
import { ACCOUNTS, BATCH_SIZE, ITEMS, type Job, type Sample } from "./job";

/** Works for about this long, and gives the figure. */
export type Measure = (seconds: number) => Promise<Sample>;

type Step = (caller: number) => PromiseLike<unknown>;

/** So that reading the clock is no part of a borrow's time. */
const BORROWS_IN_A_STEP = 200;

function anyAccount(): number {
  return 1 + Math.floor(Math.random() * ACCOUNTS);
}

function required<T>(operation: T | undefined): T {
  assert(operation, "this contestant cannot do this race's work");
  return operation;
}

function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

/** Repeats `step` from all callers. Gives operations a second, where a step has `size` of them. */
async function rate(callers: number, seconds: number, step: Step, size = 1): Promise<Sample> {
  const cpuBefore = process.cpuUsage();
  const start = performance.now();
  let operations = 0;
  const call = async (caller: number): Promise<void> => {
    do {
      await step(caller);
      operations += size;
    } while (performance.now() - start < seconds * 1000);
  };
  await Promise.all(times(callers, call));
  const elapsed = performance.now() - start;
  const { user, system } = process.cpuUsage(cpuBefore);
  return { value: (operations * 1000) / elapsed, cpu: (user + system) / operations };
}

async function selecting(select: Statements["select"], { callers }: Job): Promise<Measure> {
  assert.match(JSON.stringify(await select(7)), /holder 7/);
  return (seconds) => rate(callers, seconds, () => select(anyAccount()));
}

/** Each caller changes rows of its own, so none waits for a lock. */
function transacting(work: (statements: Statements, ownAccount: number) => PromiseLike<unknown>) {
  return (contestant: Contestant, { callers }: Job): Measure => {
    const transaction = required(contestant.transaction);
    const step: Step = (caller) => transaction((statements) => work(statements, 5 * caller + 1));
    return (seconds) => rate(callers, seconds, step);
  };
}

function borrowing(contestant: Contestant, { callers }: Job): Measure {
  const borrow = required(contestant.borrow);
  const giveBack = required(contestant.giveBack);
  const step = async (): Promise<void> => {
    for (let count = 0; count < BORROWS_IN_A_STEP; count++) await giveBack((await borrow()) as never);
  };
  return (seconds) => rate(callers, seconds, step, BORROWS_IN_A_STEP);
}

function inserting(contestant: Contestant, { callers }: Job): Measure {
  const insertAll = required(contestant.insertAll);
  const rows = times<Entry>(BATCH_SIZE, (index) => [index, `note ${index}`]);
  const step = async (): Promise<void> => assert.equal(await insertAll(rows), BATCH_SIZE);
  return (seconds) => rate(callers, seconds, step, BATCH_SIZE);
}

const SUM_OF_IDS = (ITEMS * (ITEMS + 1)) / 2;

/** Times `read`, which must show every row of the table `item` once. */
function reading(read: NonNullable<Contestant["stream"]>, { callers }: Job): Measure {
  const step = async (): Promise<void> => {
    let sum = 0;
    await read(({ id }) => void (sum += id));
    assert.equal(sum, SUM_OF_IDS);
  };
  return (seconds) => rate(callers, seconds, step, ITEMS);
}

export const works = {
  borrow: borrowing,
  select: (contestant, job) => selecting(required(contestant.select), job),
  kysely: (contestant, job) => selecting(kyselySelect(contestant, job.login), job),
  drizzle: (contestant, job) => selecting(drizzleSelect(required(contestant.driverPool)()), job),
  transactionOfThree: transacting(async ({ select, update }, account) => {
    await select(anyAccount());
    await update(account, -1);
    await update(account + 1, 1);
  }),
  transactionOfFiveAtOnce: transacting(({ update }, account) =>
    Promise.all(times(5, (index) => update(account + index, 1))),
  ),
  batch: inserting,
  readAll: (contestant, job) =>
    reading(async (onRow) => (await required(contestant.readAll)()).forEach(onRow), job),
  stream: (contestant, job) => reading(required(contestant.stream), job),
} satisfies Record<string, (contestant: Contestant, job: Job) => Measure | Promise<Measure>>;

export type WorkName = keyof typeof works;
