import fc from "fast-check";
import { describeFaults } from "../../support/pools";

// Many requests run at once, each a random program inside `atomic`. SEED and RUNS give a longer search.
const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? 4);

const { step } = fc.letrec((tie) => ({
  steps: fc.array(tie("step"), { minLength: 1, maxLength: 3 }),
  step: fc.oneof(
    { maxDepth: 4, depthSize: "small" },
    { weight: 20, arbitrary: fc.record({ do: fc.constant("write"), onOwnConnection: fc.boolean() }) },
    { weight: 4, arbitrary: fc.record({ do: fc.constantFrom("check", "pause", "late write") }) },
    {
      weight: 1,
      arbitrary: fc.record({ do: fc.constantFrom("fail a statement", "fail a statement", "be killed") }),
    },
    { weight: 12, arbitrary: fc.record({ do: fc.constantFrom("in order", "at once"), steps: tie("steps") }) },
    {
      weight: 14,
      arbitrary: fc.record({
        do: fc.constantFrom("atomic", "transaction", "sql"),
        steps: tie("steps"),
        throws: fc.constantFrom(false, false, true),
      }),
    },
  ),
}));
const request = fc.record({
  steps: fc.array(step, { minLength: 2, maxLength: 4 }),
  throws: fc.constantFrom(false, false, false, true),
});

describeFaults("random requests in atomic", (db, { pool: makePool, table, either }) => {
  const REQUEST = either("nullif(current_setting('spec.request', true), '')::int", "@request");
  const markAs = (id) => either(`select set_config('spec.request', '${id}', true)`, `set @request = ${id}`);
  const bySql = (pool, work) =>
    pool.withConnection(async (connection) => {
      await connection.query("begin");
      try {
        await work(connection);
      } catch (error) {
        await connection.query("rollback");
        throw error;
      }
      await connection.query("commit");
    });

  async function runAll(requests) {
    const { name } = await table();
    const pool = makePool({ maxSize: 3, connectionTimeout: 0 });
    const writes = [];
    const lateCalls = [];
    const strays = [];

    /** `at` holds the transactions that a statement is part of: `ambient` by its context, `own` by its connection. */
    function write(requestId, source, partOf, isLate = false) {
      const entry = { id: writes.length, requestId, partOf, isLate, succeeded: false };
      writes.push(entry);
      return source
        .query(`insert into ${name} values (${entry.id}, ${REQUEST})`)
        .then(() => (entry.succeeded = true));
    }

    /** Runs a transaction and notes what it reported. Its caller carries on, whatever that was. */
    function transact(begin, program, run) {
      const report = { outcome: "none" };
      const work = async (connection) => {
        await run(connection, report);
        if (program.throws) throw new Error("mine");
      };
      return begin(work).then(
        () => (report.outcome = "success"),
        (error) => (report.outcome = error.code === "COMMIT_UNKNOWN" ? "unknown" : "failure"),
      );
    }

    async function inOrder(steps, at) {
      for (const each of steps) await run(each, at);
    }

    async function run(program, at) {
      switch (program.do) {
        case "write":
          return program.onOwnConnection
            ? write(at.id, at.connection, at.own)
            : write(at.id, pool, at.ambient);
        case "late write":
          return void lateCalls.push(
            at.ended.then(() => write(at.id, pool, at.ambient, true)).catch(() => {}),
          );
        case "check": {
          const [{ id }] = (await pool.query(`select ${REQUEST} as id`)).rows;
          return id === at.id || strays.push([at.id, id]);
        }
        case "pause":
          return new Promise(setImmediate);
        case "fail a statement":
          return pool.query("select nothing").catch(() => {});
        case "be killed":
          return db.kill((await pool.query(db.sessionIdSql)).rows[0].id);
        case "in order":
          return inOrder(program.steps, at);
        case "at once":
          return Promise.allSettled(program.steps.map((each) => run(each, at)));
        default: {
          const begin = (work) => (program.do === "sql" ? bySql(pool, work) : pool[program.do](work));
          return transact(begin, program, (connection, report) => {
            const own = [...at.ambient, report];
            return inOrder(program.steps, {
              ...at,
              connection,
              own,
              ambient: program.do === "atomic" ? own : at.ambient,
            });
          });
        }
      }
    }

    await Promise.all(
      requests.map((program, id) => {
        const ended = transact(
          (work) => pool.atomic(work),
          program,
          async (connection, report) => {
            await pool.query(markAs(id));
            await inOrder(program.steps, { id, connection, ended, own: [report], ambient: [report] });
          },
        );
        return ended;
      }),
    );
    await Promise.all(lateCalls);
    expect([strays, pool.getCheckedOut()]).toEqual([[], 0]);
    await pool.release();

    const stored = await db.admin(`select id, n from ${name} order by id`);
    const isKept = ({ succeeded, partOf }) =>
      succeeded && partOf.every(({ outcome }) => outcome === "success");
    const isKnown = ({ id }) => writes[id].partOf[0].outcome !== "unknown";
    const expected = writes
      .filter(isKept)
      .map(({ id, requestId, isLate }) => ({ id, n: isLate ? null : requestId }));
    expect(stored.filter(isKnown)).toEqual(expected);
    // A late write that succeeded is an ordinary one, so it can only have followed a commit.
    expect(writes.filter((each) => each.isLate && each.succeeded && !isKept(each))).toEqual([]);
    return { kept: expected.length, undone: writes.filter((each) => each.succeeded && !isKept(each)).length };
  }

  test(
    "leave exactly the writes of the transactions that reported success",
    async () => {
      const totals = { kept: 0, undone: 0 };
      const requests = fc.array(request, { minLength: 25, maxLength: 25 });
      const property = fc.asyncProperty(requests, async (programs) => {
        const { kept, undone } = await runAll(programs);
        totals.kept += kept;
        totals.undone += undone;
      });
      await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
      expect(Math.min(totals.kept, totals.undone)).toBeGreaterThan(20);
    },
    30_000 + RUNS * 5000,
  );
});
