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
  /**
   * Runs the command, and resolves with its exit status. If it throws, the error is printed and the exit
   * status is 1, or 2 for a UsageError.
   */
  run(args: string[], flags: Flags): Promise<number>;
}

/** Thrown when the command-line arguments are wrong. `dbpool` then suggests `--help`, and exits with status 2. */
export class UsageError extends Error {}
