// Times the reading of SQL. The benchmark calls `measureSql`; `npx tsx bench/sql.ts` prints the same lines by itself.
import { factsOf } from "../dist/sql/facts";

const ROUNDS = 9;
const MEGABYTE = 1024 * 1024;

/** Nanoseconds of CPU for each text, as the median of the rounds. Each round's texts are made before its clock starts. */
function timePerText(textsOfRound: (round: number) => string[], driver: string): number {
  const times = Array.from({ length: ROUNDS }, (_, round) => {
    const texts = textsOfRound(round);
    let statements = 0;
    const start = process.cpuUsage();
    for (const text of texts) statements += factsOf(text, driver).statementCount;
    const { user, system } = process.cpuUsage(start);
    if (statements !== texts.length) throw new Error("Each text should be read as one statement");
    return (1000 * (user + system)) / texts.length;
  });
  return times.sort((a, b) => a - b)[ROUNDS >> 1] ?? NaN;
}

/** A string in one piece, as a program's texts are by the time that they are sent. */
function flat(text: string): string {
  return Buffer.from(text).toString();
}

function lookup(id: number): string {
  const number = String(id).padStart(8, "0");
  return flat(
    `select id, name, balance from account where id = ${number} and name <> 'nobody' order by name limit 10`,
  );
}

function bulkInsert(bytes: number): string {
  const row = "(12345, 'color:red;--x:1;', null), ";
  return flat(`insert into entry values ${row.repeat(Math.floor(bytes / row.length))}(0, '', null)`);
}

/** What reading a text costs with one driver, in nanoseconds. */
export interface SqlTimes {
  driver: string;
  repeated: number;
  new100Bytes: number;
  oneMegabyte: number;
  sixteenMegabytes: number;
}

export function measureSql(): SqlTimes[] {
  const count = 50_000;
  const [known, small, large] = [lookup(0), bulkInsert(MEGABYTE), bulkInsert(16 * MEGABYTE)];
  return ["postgres", "mysql"].map((driver) => ({
    driver,
    repeated: timePerText(() => Array<string>(10 * count).fill(known), driver),
    new100Bytes: timePerText(
      (round) => Array.from({ length: count }, (_, at) => lookup(round * count + at)),
      driver,
    ),
    oneMegabyte: timePerText(() => [small], driver),
    sixteenMegabytes: timePerText(() => [large], driver),
  }));
}

/** The times as a Markdown table. */
export function sqlTable(times: SqlTimes[]): string {
  const rows = times.map(({ driver, repeated, new100Bytes, oneMegabyte, sixteenMegabytes }) => [
    driver,
    `${repeated.toFixed(0)} ns`,
    `${(new100Bytes / 1e3).toFixed(1)} µs`,
    `${(oneMegabyte / 1e6).toFixed(1)} ms`,
    `${(sixteenMegabytes / 1e6).toFixed(0)} ms`,
    (sixteenMegabytes / oneMegabyte).toFixed(1),
  ]);
  const headings = [
    "Dialect",
    "A repeated text",
    "A new text of 100 bytes",
    "1 MB",
    "16 MB",
    "16 MB over 1 MB",
  ];
  return [headings, headings.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

if (require.main === module) console.log(sqlTable(measureSql()));
