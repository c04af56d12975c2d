#!/usr/bin/env node
import { parseArgs } from "node:util";
import { hasCode, messageOf } from "../errors";
import { oneLine } from "../one-line";
import { check } from "./check";
import { UsageError } from "./command";
import type { Command } from "./command";
import { encode } from "./encode";
import { flush } from "./flush";
import { set } from "./set";
import { status } from "./status";

const COMMANDS = new Map<string, Command>(Object.entries({ check, encode, status, flush, set }));

function help(commands: Iterable<[string, Command]>): string {
  const sections = Array.from(commands, ([name, { usage, summary, options }]) => [
    `dbpool ${name} ${usage}`,
    `  ${summary}`,
    ...Object.entries(options).map(([flag, { meaning }]) => `    --${flag.padEnd(10)} ${meaning}`),
    "",
  ]);
  return [
    "Usage:\n",
    ...sections.flat(),
    "dbpool --help | --version\n",
    "Exit status: 0 with no errors, 1 with errors, 2 for a wrong call.",
  ].join("\n");
}

async function main([name = "", ...args]: string[]): Promise<number> {
  const print = (text: string): number => {
    console.log(text);
    return 0;
  };
  if (["--help", "-h", "help"].includes(name)) return print(help(COMMANDS));
  if (["--version", "-v"].includes(name)) {
    return print((require("../../package.json") as { version: string }).version);
  }
  const command = COMMANDS.get(name);
  if (!command) throw new UsageError(`the command must be one of: ${[...COMMANDS.keys()].join(", ")}`);

  let parsed;
  try {
    const options = { ...command.options, help: { type: "boolean", short: "h" } } as const;
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError(messageOf(error).split(/\.\s/, 1).join());
  }
  if (parsed.values.help) return print(help([[name, command]]));
  // The error does not quote the arguments, because one of them may be a password.
  if (parsed.positionals.length > command.maxArguments) {
    throw new UsageError(`too many arguments for: dbpool ${name} ${command.usage}`);
  }
  return command.run(parsed.positionals, parsed.values);
}

// Ignore a closed pipe: a program such as `head` may exit before it has read all of the output.
process.stdout.on("error", (error) => {
  if (!hasCode(error, "EPIPE")) throw error;
});

void main(process.argv.slice(2))
  .catch((error: unknown) => {
    console.error(`dbpool: ${oneLine(messageOf(error))}`);
    if (!(error instanceof UsageError)) return 1;
    console.error('Try "dbpool --help".');
    return 2;
  })
  .then((status) => {
    // Exit explicitly once the output is flushed. A user's plug-in may have left a timer or a socket open,
    // which would keep the process alive.
    process.stderr.write("", () => process.stdout.write("", () => process.exit(status)));
  });
