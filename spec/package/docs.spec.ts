import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { appDir, projectRoot, runNode } from "../support/child";

const pages = [
  "README.md",
  "CHANGELOG.md",
  ...readdirSync(join(projectRoot, "docs")).map((name) => `docs/${name}`),
]
  .filter((name) => name.endsWith(".md"))
  .map((name) => ({ name, text: readFileSync(join(projectRoot, name), "utf8") }));

test("the TypeScript samples compile", async () => {
  const dir = appDir();
  const files = pages.flatMap(({ name, text }) =>
    [...text.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], index) => {
      // A sample that others import has its file's name in its first line.
      const file = /^\/\/ (\S+\.mts)\n/.exec(code)?.[1] ?? `${name.replace(/\W/g, "-")}-${index}.mts`;
      writeFileSync(join(dir, file), code);
      return file;
    }),
  );
  expect(files.length).toBeGreaterThan(10);
  const options = "--noEmit --strict --skipLibCheck --target es2022 --module nodenext --types node".split(
    " ",
  );
  const outcome = await runNode([require.resolve("typescript/bin/tsc"), ...options, ...files], { cwd: dir })
    .exited;
  expect(outcome).toMatchObject({ stdout: "", code: 0 });
}, 120_000);

test("links lead somewhere, and the README lists every page", () => {
  const anchors = (path: string) =>
    [...readFileSync(path, "utf8").matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = pages.flatMap(({ name, text }) =>
    [...text.matchAll(/]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)]
      .filter(([, file, anchor]) => {
        const path = file ? join(projectRoot, dirname(name), file) : join(projectRoot, name);
        return !existsSync(path) || (anchor !== undefined && !anchors(path).includes(anchor));
      })
      .map(([link]) => `${name}: ${link}`),
  );
  expect(broken).toEqual([]);
  for (const { name } of pages.slice(1)) expect(pages[0].text).toContain(`(${name})`);
});
