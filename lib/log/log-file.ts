import { appendFileSync, closeSync, mkdirSync, openSync } from "node:fs";
import { EOL } from "node:os";
import { dirname } from "node:path";
import type * as Winston from "winston";

const files = new Map<string, LogFile>();

/**
 * @internal One open log file. All logs with the same path share one `LogFile`, so they also share one file
 * descriptor and one winston logger. The file is reference-counted, and is closed when the last log releases it.
 */
export class LogFile {
  readonly #path: string;
  #users = 0;
  #logger: Winston.Logger | undefined;
  #descriptor: number | undefined;
  #failed = false;

  private constructor(path: string) {
    this.#path = path;
  }

  /**
   * Returns the shared `LogFile` for an absolute path, and increments its reference count. The file is not
   * opened until the first write.
   */
  static acquire(path: string): LogFile {
    const file = files.get(path) ?? new LogFile(path);
    files.set(path, file);
    file.#users++;
    return file;
  }

  /**
   * Decrements the reference count, and closes the file when the count reaches 0. A write after that reopens
   * the file, appends the line and closes the file again.
   */
  release(): void {
    if (--this.#users > 0) return;
    files.delete(this.#path);
    this.#close();
  }

  /**
   * Appends a line, and returns true on success. If a write fails, the error is passed to `onFailure`, and all later
   * calls return false without writing.
   */
  write(level: string, line: string, onFailure: (error: unknown) => void): boolean {
    if (this.#failed) return false;
    try {
      this.#logger ??= this.#createLogger();
      this.#logger.log(level, line);
    } catch (error) {
      this.#failed = true;
      onFailure(error);
    }
    if (this.#failed || this.#users === 0) this.#close();
    return !this.#failed;
  }

  /**
   * Makes a winston logger that writes synchronously. Winston's own File transport buffers, and would lose
   * the last lines when the process ends.
   */
  #createLogger(): Winston.Logger {
    const winston = require("winston") as typeof Winston & {
      Transport: new (options: {
        log(entry: { message: string }, done: () => void): void;
      }) => Winston.transport;
    };
    // winston calls this transport synchronously, so an error thrown here reaches the catch in `write`.
    const transport = new winston.Transport({
      log: ({ message }, done) => {
        appendFileSync((this.#descriptor ??= this.#open()), message + EOL);
        done();
      },
    });
    const unchanged = winston.format((entry) => entry);
    return winston.createLogger({ level: "debug", format: unchanged(), transports: [transport] });
  }

  #open(): number {
    mkdirSync(dirname(this.#path), { recursive: true });
    return openSync(this.#path, "a");
  }

  #close(): void {
    try {
      if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    } catch {
      // Ignore the error: the descriptor cannot be used again either way.
    }
    this.#descriptor = undefined;
  }
}
