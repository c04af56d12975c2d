// What every library must do under `atomic` and `sandbox`. Plain JavaScript, since the ORMs run it in a child process.
//
// Each case gets a `pool` of one connection, a `library` and an `other` library on that pool, and `stored()`, which
// reads the committed ids on another connection. A library has `insert(id)`, `ids()` and `transaction(work, options)`.
const assert = require("node:assert/strict");

const same = (actual, expected) => assert.equal(JSON.stringify(actual), JSON.stringify(expected));
const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

function changeMind() {
  throw new Error("changed my mind");
}

/** The text of an error and its causes. Libraries wrap errors in their own. */
const textOf = (error) =>
  error ? `${error.code} ${error.message} ${textOf(error.cause ?? error.parent)}` : "";
const fails = (promise, pattern) =>
  assert.rejects(promise, (error) => (assert.match(textOf(error), pattern), true));

module.exports = {
  async "commits and rolls back the writes of nested functions together"({ pool, library, stored }) {
    const addLine = (id) => nextTurn().then(() => library.insert(id));
    const addOrder = (id) => library.insert(id).then(() => addLine(id + 1));
    await pool.atomic(async () => {
      await addOrder(1);
      same([await library.ids(), await stored()], [[1, 2], []]);
    });
    await fails(
      pool.atomic(() => addOrder(3).then(changeMind)),
      /changed my mind/,
    );
    same(await stored(), [1, 2]);
  },

  async "nests the library's own transaction"({ pool, library, stored }) {
    await pool.atomic(async () => {
      await library.transaction((inner) => inner.insert(1));
      await fails(
        library.transaction((inner) => inner.insert(2).then(changeMind)),
        /changed my mind/,
      );
      await assert.rejects(library.transaction((inner) => inner.insert(3).then(() => inner.insert(1))));
      await library.transaction(async (inner) => {
        await inner.insert(4);
        await assert.rejects(inner.transaction((deep) => deep.insert(5).then(changeMind)));
        await inner.transaction((deep) => deep.insert(6));
      });
      same(await stored(), []);
    });
    const committedInside = () => library.transaction((inner) => inner.insert(7)).then(changeMind);
    await fails(pool.atomic(committedInside), /changed my mind/);
    same(await stored(), [1, 4, 6]);
  },

  async "runs queries at once"({ pool, library, stored }) {
    const insertAll = (ids) => Promise.all(ids.flatMap((id) => [library.insert(id), library.ids()]));
    await pool.atomic(() => insertAll([1, 2, 3, 4]));
    await fails(
      pool.atomic(() => insertAll([5, 6]).then(changeMind)),
      /changed my mind/,
    );
    same(await stored(), [1, 2, 3, 4]);
  },

  async "runs the library's own transactions at once"({ pool, library, stored }) {
    const insertPair = (id) =>
      library.transaction((inner) => inner.insert(id).then(() => inner.insert(id + 1)));
    await pool.atomic(() => Promise.all([insertPair(1), insertPair(3), library.insert(5), insertPair(6)]));
    same(await stored(), [1, 2, 3, 4, 5, 6, 7]);
  },

  async "loses no write in silence when one of two overlapping transactions fails"({
    pool,
    library,
    stored,
  }) {
    let outcomes;
    const request = pool.atomic(async () => {
      outcomes = await Promise.allSettled([
        library.transaction((inner) => inner.insert(1).then(nextTurn).then(changeMind)),
        library.transaction((inner) => inner.insert(2)),
      ]);
    });
    const error = await request.catch((error) => error);
    if (error) assert.equal(error.code, "TRANSACTION_ROLLED_BACK");
    same(await stored(), error || outcomes[1].status === "rejected" ? [] : [2]);
  },

  async "shares a transaction with another library"({ pool, library, other, stored }) {
    async function writeBoth(id) {
      await library.insert(id);
      await other.transaction((inner) => inner.insert(id + 1));
      await library.transaction(() => other.insert(id + 2));
      same(await library.ids(), await other.ids());
    }
    await pool.atomic(() => writeBoth(1));
    await fails(
      pool.atomic(() => writeBoth(4).then(changeMind)),
      /changed my mind/,
    );
    same(await stored(), [1, 2, 3]);
  },

  async "keeps requests apart that wait for the one connection"({ pool, library, stored }) {
    const request = (id) => pool.atomic(() => library.insert(id).then(() => id % 2 === 0 && changeMind()));
    await Promise.allSettled([
      library.insert(9),
      request(1),
      request(2),
      library.insert(8),
      request(3),
      request(4),
    ]);
    same(await stored(), [1, 3, 8, 9]);
  },

  async "keeps requests apart that call in the same tick"({ pool, library, stored }) {
    pool.setParameters({ maxSize: 2 });
    const waiting = [];
    const meet = () =>
      new Promise((resolve) => waiting.push(resolve) === 2 && waiting.splice(0).forEach((go) => go()));
    const seen = {};
    const request = (id) =>
      pool.atomic(async () => {
        await meet().then(() => library.insert(id));
        await meet().then(() => library.transaction((inner) => inner.insert(id * 10)));
        seen[id] = await meet().then(() => library.ids());
        await meet();
        if (id === 1) changeMind();
      });
    await Promise.allSettled([request(1), request(2)]);
    same(
      [seen[1], seen[2], await stored()],
      [
        [1, 10],
        [2, 20],
        [2, 20],
      ],
    );
  },

  async "refuses a stricter isolation in the library's own transaction"({ pool, library, stored }) {
    const strictly = (id) => library.transaction((inner) => inner.insert(id), { serializable: true });
    await pool.atomic(async () => {
      await fails(strictly(1), /cannot be SERIALIZABLE/);
      await library.insert(2);
    });
    await pool.atomic(() => strictly(3), { isolation: "serializable" });
    same(await stored(), [2, 3]);
  },

  async "rejects a late call after a rollback"({ pool, library, stored }) {
    let proceed, late;
    const ended = new Promise((resolve) => (proceed = resolve));
    const request = pool.atomic(() => {
      late = ended.then(() => library.insert(1));
      changeMind();
    });
    await fails(request, /changed my mind/);
    proceed();
    await fails(late, /rolled back/);
    same(await stored(), []);
  },

  async "works in a sandbox"({ pool, library, stored }) {
    const sandbox = await pool.sandbox();
    try {
      await library.insert(1);
      await assert.rejects(library.insert(1));
      await library.transaction((inner) => inner.insert(2), { serializable: true });
      await fails(
        library.transaction((inner) => inner.insert(3).then(changeMind)),
        /changed my mind/,
      );
      await Promise.all([library.insert(4), pool.atomic(() => library.insert(5))]);
      same([await library.ids(), await stored()], [[1, 2, 4, 5], []]);
    } finally {
      await sandbox.close();
    }
    same([await library.ids(), await stored()], [[], []]);
  },
};
