import { EOL } from "node:os";
import { resolve } from "node:path";
import { ignore, messageOf } from "../errors";
import { oneLine } from "../one-line";
import { compileDateFormat } from "./date-format";
import { LogFile } from "./log-file";

/** A winston logger or `console` fits. It is given `<label>: <message>`, and adds its own date and level. */
export interface Logger {
  debug(message: string): unknown;
  info(message: string): unknown;
  warn(message: string): unknown;
  error(message: string): unknown;
}

export type LogTarget = Logger | NodeJS.WritableStream;

type Level = keyof Logger;

interface LogOptions {
  logfile?: string;
  dateformat?: string;
}

const isoDate = (date: Date): string => date.toISOString();

function absorbErrors(target: Partial<NodeJS.EventEmitter>): void {
  if (!target.listeners?.("error").includes(ignore)) target.on?.("error", ignore);
}

function writeToStderr(line: string): void {
  process.stderr.write(line + EOL, (error) => {
    if (error) absorbErrors(process.stderr);
  });
}

/** The log of one manager or pool. Writing is synchronous, so there is nothing to flush, and never throws. */
export class Log {
  readonly #label: string;
  #dateformat: string | undefined;
  #formatDate = isoDate;
  #path: string | undefined;
  #file: LogFile | undefined;
  #target: LogTarget | undefined;
  #closed = false;

  constructor(label: string, options: LogOptions = {}) {
    this.#label = label;
    this.configure(options);
  }

  /** Replaces both options. A bad `dateformat` throws, and changes nothing. */
  configure({ logfile, dateformat }: LogOptions): void {
    if (dateformat !== this.#dateformat) {
      this.#formatDate = dateformat ? compileDateFormat(dateformat) : isoDate;
      this.#dateformat = dateformat;
    }
    const path = logfile ? resolve(logfile) : undefined;
    if (path !== this.#path) this.#dropFile();
    this.#path = path;
  }

  /** Sends every line to `target` from now on, whatever `logfile` says. */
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

  /** Lets go of the file. A later line is still appended to it, and leaves it closed. */
  close(): void {
    if (!this.#closed) this.#file?.release();
    this.#closed = true;
  }

  #log(level: Level, message: string): void {
    const target = this.#target;
    try {
      if (target === undefined) {
        if (this.#writeToFile(level, message)) return;
        if (level === "warn" || level === "error") writeToStderr(this.#line(level, message));
      } else if ("warn" in target) {
        // Tested first, because a winston logger is a stream too.
        Promise.resolve(target[level](oneLine(`${this.#label}: ${message}`))).catch(ignore);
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
