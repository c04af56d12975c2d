import type { ParseArgsConfig } from "node:util";

/** The values of a command's `--flags`, by name. */
export type Flags = Record<string, unknown>;

/** One subcommand of `dbpool`, with its help text. */
export interface Command {
  /** What follows the command's name, as in "[file] [--json]". */
  usage: string;
  summary: string;
  options: Record<string, NonNullable<ParseArgsConfig["options"]>[string] & { meaning: string }>;
  maxArguments: number;
  /** Resolves to the exit status. A thrown error is printed and gives 1, or 2 if it is a UsageError. */
  run(args: string[], flags: Flags): Promise<number>;
}

/** The command line was wrong. The command then points to `--help`, and exits with status 2. */
export class UsageError extends Error {}
