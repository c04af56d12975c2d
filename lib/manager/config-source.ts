import type { BigIntStats } from "node:fs";
import { promises, readFileSync, realpathSync, statSync } from "node:fs";
import type { Config } from "../config/config";
import { ownContext, systemClock } from "../clock";

/** Where a manager's settings come from. */
export interface ConfigSource {
  read(): Config;
  /** What was last read is now in force. */
  accept?(): void;
  /** `onChange` must `read`, and not reject. Returns the function that stops watching. */
  watch?(onChange: () => Promise<void>): () => void;
  isAt?(realPath: string): boolean;
}

/** The reader is loaded at first use, to keep `require("dbpool")` light. */
function reader(): typeof import("../config/read-config") {
  return require("../config/read-config") as typeof import("../config/read-config");
}

export function objectSource(props: object): ConfigSource {
  return { read: () => reader().readConfigObject(props) };
}

/** A change is acted on once two polls in a row have seen it, so that a write in progress can finish. */
const POLL_INTERVAL = 200;
/** A file that lost lines in place may be in the hands of a slow writer, so it must rest for this many more. */
const POLLS_AFTER_LOSS = 10;

/** The file at one moment. */
interface Snapshot {
  realPath: string;
  inode: bigint;
  bytes: Buffer;
}

function versionOf({ dev, ino, size, mtimeNs, ctimeNs }: BigIntStats): string {
  return [dev, ino, size, mtimeNs, ctimeNs].join();
}

function orElse<R>(read: () => R, fallback: R): R {
  try {
    return read();
  } catch {
    return fallback;
  }
}

function lineBreaks(bytes: Buffer): number {
  return bytes.toString("latin1").split(/\r\n?|\n/).length - 1;
}

/** Such a file may well be valid: `maxsize=20` cut to `maxsize=2`. In an unended last line, that is an edit. */
function isCutInsideLine(now: Buffer, before: Buffer): boolean {
  if (!before.subarray(0, now.length).equals(now) || lineBreaks(before.subarray(now.length)) === 0)
    return false;
  // UTF-16 puts a zero byte beside each line break.
  const reach = before.includes(0) ? 2 : 1;
  return lineBreaks(before.subarray(Math.max(now.length - reach, 0), now.length + reach)) === 0;
}

export class FileSource implements ConfigSource {
  readonly #path: string;
  readonly #encoding: string | undefined;
  #version = "";
  #lastRead: Snapshot | undefined;
  #inForce: Snapshot | undefined;

  constructor(path: string, encoding: string | undefined) {
    this.#path = path;
    this.#encoding = encoding;
  }

  /** A swapped symbolic link moves the real path. */
  isAt(realPath: string): boolean {
    return realPath === this.#inForce?.realPath || realPath === orElse(() => realpathSync(this.#path), "");
  }

  read(): Config {
    this.#version = this.#currentVersion();
    const config = reader().readConfigFile(this.#path, this.#encoding);
    const now = (this.#lastRead = this.#snapshot());
    if (!now || !this.#inForce || config.pools.length === 0) return config;

    const refuse = (message: string): unknown =>
      config.problems.push({ level: "error", file: config.file, message });
    if (this.#currentVersion() !== this.#version) refuse("the file changed while it was read");
    else if (isCutInsideLine(now.bytes, this.#inForce.bytes)) {
      refuse(
        "the file is the previous one, cut off inside a line; if that is meant, end it with a line break",
      );
    }
    return config;
  }

  accept(): void {
    this.#inForce = this.#lastRead;
  }

  #currentVersion(): string {
    return orElse(() => versionOf(statSync(this.#path, { bigint: true })), "");
  }

  #snapshot(): Snapshot | undefined {
    return orElse(() => {
      const stats = statSync(this.#path, { bigint: true });
      if (!stats.isFile()) return undefined;
      return { realPath: realpathSync(this.#path), inode: stats.ino, bytes: readFileSync(this.#path) };
    }, undefined);
  }

  #hasLostLinesInPlace(): boolean {
    const [now, before] = [this.#snapshot(), this.#inForce];
    return !!now && now.inode === before?.inode && lineBreaks(now.bytes) < lineBreaks(before.bytes);
  }

  /** Polling follows renames and symbolic links, and works on network and container mounts, where `fs.watch` does not. */
  watch(onChange: () => Promise<void>): () => void {
    let lastSeen = this.#version;
    let quietPolls = 0;
    let isStopped = false;
    const poll = async (): Promise<void> => {
      const version = await promises.stat(this.#path, { bigint: true }).then(versionOf, () => "");
      quietPolls = version === lastSeen ? quietPolls + 1 : 0;
      lastSeen = version;
      if (isStopped || quietPolls === 0 || version === this.#version) return;
      if (quietPolls > POLLS_AFTER_LOSS || !this.#hasLostLinesInPlace()) await onChange();
    };
    let stopTimer: () => void;
    const pollLater = (): void => {
      if (!isStopped) stopTimer = systemClock.setTimer(() => void poll().then(pollLater), POLL_INTERVAL);
    };
    // A reload is no part of the request that happened to start the manager.
    ownContext.runInAsyncScope(pollLater);
    return () => {
      isStopped = true;
      stopTimer();
    };
  }
}
