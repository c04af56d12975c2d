import type { Sample } from "./contestant/job";
import { headlines } from "./headlines";
import type { Name, Race } from "./races";

/** One contestant's samples in one race, in the order of the rounds. */
export interface Series {
  name: Name;
  /** Whether it ran on the build that `--baseline` names. */
  isBaseline: boolean;
  samples: Sample[];
}

export interface Result {
  race: Race;
  series: Series[];
}

function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)] ?? NaN;
}

function valuesOf({ samples }: Series): number[] {
  return samples.map(({ value }) => value);
}

function median(series: Series): number {
  return quantile(valuesOf(series), 0.5);
}

/** Divides round by round, so that a slow spell of the machine cancels out. */
function ratios(series: Series, base: Series): number[] {
  return valuesOf(series).map((value, round) => value / (base.samples[round]?.value ?? NaN));
}

function ratio(series: Series, base: Series): string {
  return quantile(ratios(series, base), 0.5).toFixed(2);
}

function isOurs({ name }: Series): boolean {
  return name.startsWith("dbpool");
}

function current({ series }: Result): Series[] {
  return series.filter(({ isBaseline }) => !isBaseline);
}

/** The series of that name, or the fastest peer's if there is no name. */
function find(result: Result, name: Name | undefined): Series {
  const candidates = current(result).filter((series) => (name ? series.name === name : !isOurs(series)));
  const [found] = candidates.sort((a, b) => median(b) - median(a));
  if (!found) throw new Error(`${result.race.id} has no entry ${name ?? "besides dbpool"}`);
  return found;
}

function figure(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString("en");
}

function middleHalf(values: number[], format: (value: number) => string): string {
  return `${format(quantile(values, 0.25))} to ${format(quantile(values, 0.75))}`;
}

/** Markdown, lined up for a terminal. The first `textColumns` are aligned left, and the others right. */
function table(headings: string[], body: string[][], textColumns: number): string {
  const widths = headings.map((heading, column) =>
    Math.max(heading.length, ...body.map((cells) => cells[column]?.length ?? 0)),
  );
  const rule = widths.map((width, column) => (column < textColumns ? "-" : ":").padStart(width, "-"));
  const pad = (cell: string, column: number): string =>
    column < textColumns ? cell.padEnd(widths[column] ?? 0) : cell.padStart(widths[column] ?? 0);
  return [headings, rule, ...body].map((cells) => `| ${cells.map(pad).join(" | ")} |`).join("\n");
}

/** A heading and a table for one race. */
export function section(result: Result): string {
  const { race } = result;
  const base = find(result, race.against);
  const body = current(result).map((series) => {
    const cpus = series.samples.flatMap(({ cpu }) => cpu ?? []);
    return [
      series.name,
      figure(median(series)) + race.unit,
      middleHalf(valuesOf(series), figure),
      cpus.length > 0 ? figure(quantile(cpus, 0.5)) : "",
      ratio(series, base),
    ];
  });
  const headings = ["Contestant", "Median", "Middle half", "CPU, µs each", `Ratio to ${base.name}`];
  const atomic = current(result).find(({ name }) => name === "dbpool, atomic");
  const note =
    atomic && `\`atomic\` runs at ${ratio(atomic, find(result, "dbpool"))} of the speed of \`transaction\`.`;
  return [`### ${race.title}`, table(headings, body, 1), note ?? []].flat().join("\n\n");
}

/** The README's table. Every figure is a speed, so that more is always better. */
export function headlineTable(results: Result[]): string {
  const body = headlines.flatMap(({ race, work, entry, against }) => {
    const result = results.find((candidate) => candidate.race.id === race);
    if (!result) return [];
    const [ours, theirs] = [find(result, entry[0]), find(result, against[0])];
    const speed = result.race.unit === " ms" ? ratio(theirs, ours) : ratio(ours, theirs);
    return [[work, entry[1], against[1], `${speed}×`]];
  });
  return table(["Work", "dbpool with", "Compared with", "dbpool's speed"], body, 3);
}

/** This build against the baseline. Above 1, this build is faster. */
export function baselineTable(results: Result[]): string {
  const body = results.flatMap((result) =>
    result.series
      .filter(({ isBaseline }) => isBaseline)
      .map((old) => {
        const now = find(result, old.name);
        const speeds = result.race.unit === " ms" ? ratios(old, now) : ratios(now, old);
        const format = (speed: number): string => speed.toFixed(2);
        return [result.race.id, old.name, format(quantile(speeds, 0.5)), middleHalf(speeds, format)];
      }),
  );
  return table(["Race", "Contestant", "Speed against the baseline", "Middle half"], body, 2);
}

/** Bars for the races that count operations or rows a second, each race to its own scale. */
export function chart(results: Result[]): string {
  const shapes: string[] = [];
  let y = 8;
  for (const result of results.filter(({ race }) => race.unit !== " ms")) {
    y += 22;
    shapes.push(`<text x="12" y="${y}" font-weight="600">${result.race.title}</text>`);
    const most = Math.max(...current(result).map(median));
    for (const series of current(result)) {
      const width = Math.round((380 * median(series)) / most);
      const colour = isOurs(series) ? "#1f6feb" : "#9aa4b1";
      y += 20;
      shapes.push(
        `<text x="250" y="${y}" text-anchor="end">${series.name}</text>`,
        `<rect x="258" y="${y - 12}" width="${width}" height="15" rx="2" fill="${colour}"/>`,
        `<text x="${264 + width}" y="${y}">${figure(median(series))}${result.race.unit}</text>`,
      );
    }
    y += 8;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="770" height="${y + 8}" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
