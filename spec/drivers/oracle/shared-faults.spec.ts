import { format } from "node:util";
import { describeOracle } from "../../support/oracle/describe-oracle";

// Runs the specs of spec/faults/ that need no SQL or error code of PostgreSQL or MySQL, with the fault proxy in
// front of the Oracle stand-in. faults.spec.ts has Oracle's own form of several others.

/** For each `describe`, a piece of the title of each test to run. */
const CHOSEN: Record<string, string[]> = {
  "odd arguments": ["isValid keeps its deadline"],
  "a careless borrower": [
    "with a query running",
    "leaves a straggler",
    "leaks: POOL_TIMEOUT",
    "abandons a running statement",
    "relies on AsyncLocalStorage",
  ],
  connecting: [
    "a stalled connect",
    "connects slower than",
    "a server that is silent",
    "initSql hangs",
    "a validator says no",
    "a validator hangs",
    "a decoder throws",
    "a decoder hangs",
    "a password function hangs",
    "a rotated password",
  ],
  "load and time": [
    "a short burst",
    "a trickle shrinks",
    "maxLifetime and maxUses",
    "a blocked event loop",
    "release in a black hole",
  ],
  "a connection that dies": [
    "while idle",
    "while borrowed or busy",
    "while streaming",
    "while closing",
    "ten idle ones",
    "ten black-holed ones",
    "casts doubt on peers",
    "keepalive finds it",
    "the reply to a write is lost",
  ],
  statements: [
    "timeouts and aborts on a full pool",
    "many cancels at once",
    "queryTimeout applies by default",
    "a cancel that cannot be delivered",
    "aborted while it queues",
  ],
  transactions: ["side by side", "nest through"],
};
const FILES = ["arguments", "borrowers", "connecting", "load", "network", "statements", "transactions"];
const found = new Set<string>();

/** Stands in for Jest's `test`, and declares only the tests whose title holds one of the pieces. */
function testOnly(pieces: string[], declare: typeof test) {
  const one = (title: string, body: () => Promise<void>, timeout?: number) => {
    const piece = pieces.find((each) => title.includes(each));
    if (piece === undefined) return;
    found.add(piece);
    declare(title, body, timeout);
  };
  const each = (cases: unknown[]) => (title: string, body, timeout?: number) => {
    for (const values of cases.map((entry) => (Array.isArray(entry) ? entry : [entry]))) {
      const shown = values.slice(0, title.split("%").length - 1);
      one(format(title, ...shown), () => body(...values), timeout);
    }
  };
  return Object.assign(one, { each });
}

function mockDescribe(title: string, define: (db) => void) {
  if (!CHOSEN[title]) return;
  describeOracle(title, (db) => {
    const real = { test, describe };
    // The inner `describe`s are each for one database's own SQL, so they are left out.
    const noDescribe = Object.assign(() => {}, { each: () => () => {}, skip() {} });
    Object.assign(globalThis, { test: testOnly(CHOSEN[title], test), describe: noDescribe });
    try {
      define(db);
    } finally {
      Object.assign(globalThis, real);
    }
  });
}

jest.mock("../../support/databases", () => ({
  ...jest.requireActual("../../support/databases"),
  describeDatabase() {},
  describeEachDatabase: mockDescribe,
}));
for (const file of FILES) require(`../../faults/${file}.spec`);

test("each chosen title is still in spec/faults/", () => {
  expect(
    Object.values(CHOSEN)
      .flat()
      .filter((piece) => !found.has(piece)),
  ).toEqual([]);
});
