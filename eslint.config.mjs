import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";
import noRings from "./eslint.no-rings.mjs";

// What each folder of lib/ may import, besides the files at its top.
const below = { settings: [], sql: [], log: ["settings"], config: ["sql", "settings"] };
below.drivers = ["sql", "settings"];
below.pool = ["log", "settings"];
below.session = ["pool", "drivers", "sql", ...below.pool];
below.plugins = ["session", ...below.session];
below.connection = ["plugins", ...below.plugins];
below.manager = ["connection", "config", ...below.connection];
for (const top of ["adapters", "monitor", "cli"]) below[top] = ["manager", ...below.manager];

function importsOnly(files, allowed) {
  const others = Object.keys(below).filter((folder) => !allowed.includes(folder));
  const regex = `^(\\.\\.?/)+(${others.join("|")})/|^(\\.\\./)+(index)?$`;
  const patterns = [{ regex, message: "Imports run one way: see docs/architecture.md." }];
  return { files: [files], rules: { "no-restricted-imports": ["error", { patterns }] } };
}

export default defineConfig(
  { ignores: ["**/dist", "coverage", "api-reference", "spec/compatibility/*/"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ["spec/**"], languageOptions: { globals: globals.jest } },
  {
    files: ["**/*.ts"],
    extends: [tseslint.configs.recommended],
    rules: { "@typescript-eslint/no-require-imports": "off" },
  },
  {
    files: ["{lib,examples,bench}/**/*.ts"],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "@typescript-eslint/no-confusing-void-expression": "off",
      // Drivers and other heavy modules load at first use.
      "@typescript-eslint/no-require-imports": "off",
      // A driver's error and a signal's reason are passed on as they are.
      "@typescript-eslint/prefer-promise-reject-errors": "off",
    },
  },
  Object.entries(below).map(([folder, allowed]) => importsOnly(`lib/${folder}/**`, [folder, ...allowed])),
  importsOnly("lib/{abort,clock,deadline,errors,one-line,require-peer}.ts", []),
  {
    files: ["lib/**/*.ts"],
    plugins: { dbpool: { rules: { "no-rings": noRings } } },
    rules: { "dbpool/no-rings": "error" },
  },
);
