// Writes the figures into the docs, so that none is typed by hand.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { races } from "./races";
import { chart, headlineTable, section, type Result } from "./report";

const PAGE = join(__dirname, "../docs/performance.md");
const README = join(__dirname, "../README.md");
/** The samples behind the saved figures. With them, one race can be run and saved again by itself. */
const SAMPLES = join(__dirname, "dist/samples.json");
const MARKS = /(<!-- figures -->).*(<!-- \/figures -->)/s;

export interface Figures {
  /** The machine, the versions and the length of the rounds. */
  setting: string;
  results: Result[];
  sql?: string;
}

/** Throws if there is nowhere to write. Call it before the races, which take minutes. */
export function assertCanSave(): void {
  const unmarked = [PAGE, README].find((file) => !MARKS.test(readFileSync(file, "utf8")));
  if (unmarked) throw new Error(`${unmarked} has no <!-- figures --> and <!-- /figures --> to write between`);
}

export function describeFigures({ setting, results, sql }: Figures): string {
  return [setting, ...results.map(section), ...(sql ? ["### Reading SQL", sql] : [])].join("\n\n");
}

async function writeBetweenMarks(file: string, text: string): Promise<void> {
  const prettier = await import("prettier");
  const style = { ...(await prettier.resolveConfig(file)), filepath: file };
  const page = readFileSync(file, "utf8").replace(MARKS, (_, open: string, close: string) =>
    [open, text, close].join("\n\n"),
  );
  writeFileSync(file, await prettier.format(page, style));
}

/** Writes the tables and the chart. After a run of some races, the others come from the last save. */
export async function save(fresh: Figures, isWholeRun: boolean): Promise<void> {
  const last =
    !isWholeRun && existsSync(SAMPLES) ? (JSON.parse(readFileSync(SAMPLES, "utf8")) as Figures) : undefined;
  const known = [...fresh.results, ...(last?.results ?? [])];
  const results = races.flatMap(({ id }) => known.find(({ race }) => race.id === id) ?? []);
  const figures = { setting: last?.setting ?? fresh.setting, results, sql: fresh.sql ?? last?.sql };
  writeFileSync(SAMPLES, JSON.stringify(figures));

  const missing = races.map(({ id }) => id).filter((id) => !results.some(({ race }) => race.id === id));
  if (!figures.sql) missing.push("sql");
  if (missing.length > 0)
    throw new Error(`The docs are unchanged until these have run too: --save ${missing.join(" ")}`);
  await writeBetweenMarks(PAGE, describeFigures(figures));
  await writeBetweenMarks(README, headlineTable(results));
  writeFileSync(PAGE.replace(/md$/, "svg"), chart(results));
}
