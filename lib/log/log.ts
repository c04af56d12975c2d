import { EOL } from "node:os";
import { resolve } from "node:path";
import { ignore, messageOf } from "../errors";
import { oneLine } from "../one-line";
import { compileDateFormat } from "./date-format";
import type { LogFile } from "./log-file";

/**
 * A logger that dbpool can write to, such as pino, winston or `console`. Each method is given `<pool or
 * manager>: <message>`, and the logger adds its own date and level.
 */
export interface Logger {
  /** Logs a detail, such as each borrow and return with `debug=true`. */
  debug(message: string): unknown;
  /** Logs a normal event, such as a pool's start or a reload. */
  info(message: string): unknown;
  /** Logs a problem that the pool works around, such as an unknown key or a leaked connection. */
  warn(message: string): unknown;
  /** Logs a failure, such as a reload that was refused. */
  error(message: string): unknown;
}

/** Where log lines can be sent: to a logger, or to a stream such as `process.stdout`. */
export type LogTarget = Logger | NodeJS.WritableStream;

type Level = keyof Logger;

interface LogOptions {
  logfile?: string;
  dateformat?: string;
}

const isoDate = (date: Date): string => date.toISOString();

/**
 * Adds a no-op "error" listener to a stream, unless it was already added. Without a listener, a failed write
 * would crash the process.
 */
function absorbErrors(target: Partial<NodeJS.EventEmitter>): void {
  if (!target.listeners?.("error").includes(ignore)) target.on?.("error", ignore);
}

/**
 * Formats a message for the user's logger. Line breaks are kept, for example in stack traces, because escaping them
 * is the logger's job. Every line after the first is indented, so a continuation line cannot be mistaken for a new
 * log entry.
 */
function withIndentedLines(message: string): string {
  return message.replace(/[^\n]+/g, oneLine).replace(/\n(?! )/g, "\n  ");
}

function writeToStderr(line: string): void {
  process.stderr.write(line + EOL, (error) => {
    if (error) absorbErrors(process.stderr);
  });
}

/**
 * The log of one manager or pool. It writes to the user's logger or stream if one is set, else to the log
 * file. With neither, warnings and errors go to stderr.
 *
 * Writing is synchronous, so there is nothing to flush. It never throws.
 */
export class Log {
  readonly #label: string;
  readonly #parent: Log | undefined;
  #dateformat: string | undefined;
  #formatDate = isoDate;
  #path: string | undefined;
  #file: LogFile | undefined;
  #target: LogTarget | undefined;
  #closed = false;

  /**
   * For a pool's log, `parent` is the manager's log. If the manager's log is redirected to a logger or stream, the
   * pool writes to that logger or stream too. A pool with its own log file, logger or stream is not affected.
   */
  constructor(label: string, options: LogOptions = {}, parent?: Log) {
    this.#label = label;
    this.#parent = parent;
    this.configure(options);
  }

  /** Sets the log file and the date format. A bad `dateformat` throws, and changes nothing. */
  configure({ logfile, dateformat }: LogOptions): void {
    if (dateformat !== this.#dateformat) {
      this.#formatDate = dateformat ? compileDateFormat(dateformat) : isoDate;
      this.#dateformat = dateformat;
    }
    const path = logfile ? resolve(logfile) : undefined;
    if (path !== this.#path) this.#dropFile();
    this.#path = path;
  }

  /** Sends all further log lines to `target`, even if a `logfile` is configured. */
  redirect(target: LogTarget): void {
    absorbErrors(target as Partial<NodeJS.EventEmitter>);
    this.#target = target;
    this.#dropFile();
  }

  debug(message: string): void {
    this.#log("debug", message);
  }

  info(message: string): void {
    this.#log("info", message);
  }

  warn(message: string): void {
    this.#log("warn", message);
  }

  error(message: string): void {
    this.#log("error", message);
  }

  /**
   * Releases the log file. Logging still works afterwards: each later line is appended, and the file is then closed
   * again.
   */
  close(): void {
    if (!this.#closed) this.#file?.release();
    this.#closed = true;
  }

  #log(level: Level, message: string): void {
    // Choose the logger or stream to write to. A pool without its own target uses the target of its manager
    // (`parent`), unless the pool has its own log file. Pools inherit the manager's `logfile`, so equal paths mean
    // that the pool has no file of its own.
    const parent = this.#parent;
    const target = this.#target ?? (parent && parent.#path === this.#path ? parent.#target : undefined);
    try {
      if (target === undefined) {
        if (this.#writeToFile(level, message)) return;
        if (level === "warn" || level === "error") writeToStderr(this.#line(level, message));
      } else if ("warn" in target) {
        // Test for a logger before a stream, because a winston logger is also a stream.
        Promise.resolve(target[level](`${oneLine(this.#label)}: ${withIndentedLines(message)}`)).catch(
          ignore,
        );
      } else {
        target.write(this.#line(level, message) + EOL);
      }
    } catch {
      // A broken log must not break a pool, and there is nowhere left to report it.
    }
  }

  #writeToFile(level: Level, message: string): boolean {
    const path = this.#path;
    if (path === undefined) return false;
    if (!this.#file) {
      const { LogFile } = require("./log-file") as typeof import("./log-file");
      this.#file = LogFile.acquire(path);
      if (this.#closed) this.#file.release();
    }
    return this.#file.write(level, this.#line(level, message), (error) => {
      const problem = `cannot write to the log file ${path} (${messageOf(error)})`;
      writeToStderr(this.#line("warn", `${problem}; warnings and errors go to stderr instead`));
    });
  }

  #line(level: Level, message: string): string {
    return oneLine(`${this.#formatDate(new Date())} ${level} ${this.#label}: ${message}`);
  }

  #dropFile(): void {
    if (!this.#closed) this.#file?.release();
    this.#file = undefined;
  }
}
