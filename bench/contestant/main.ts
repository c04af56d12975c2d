// One contestant at one kind of work, in a process of its own. Each message asks it to work for so many seconds.
import assert from "node:assert/strict";
import { performance } from "node:perf_hooks";
import { textsFor, type Contestant } from "./contestant";
import { coldPool, contestants, type ContestantName } from "./contestants";
import { POOL_SIZE, type Job, type Sample } from "./job";
import { works, type Measure, type WorkName } from "./work";

const job = JSON.parse(process.argv[2] ?? "") as Job;

async function timeFirstAnswer(): Promise<Sample> {
  const start = performance.now();
  const answer = await coldPool(job).query(textsFor(job.login).select, [7]);
  const value = performance.now() - start;
  assert.match(JSON.stringify(answer), /holder 7/);
  return { value };
}

/** A pool may check or replace connections that rested while the others ran. That is not the work to time. */
async function wake({ borrow, giveBack }: Contestant): Promise<void> {
  if (!borrow || !giveBack) return;
  const connections = await Promise.all(Array.from({ length: POOL_SIZE }, borrow));
  for (const connection of connections) await giveBack(connection as never);
}

async function setUp(): Promise<Measure> {
  if (job.work === "firstAnswer") return timeFirstAnswer;
  const contestant = await contestants[job.contestant as ContestantName](job);
  const measure = await works[job.work as WorkName](contestant, job);
  return (seconds) => wake(contestant).then(() => measure(seconds));
}

const ready = setUp();
process.on("message", (seconds: number) => {
  void ready.then(async (measure) => process.send?.(await measure(seconds)));
});
process.on("disconnect", () => process.exit(0));
