import type { BigIntStats } from "node:fs";
import { promises, readFileSync, realpathSync, statSync } from "node:fs";
import type { Config } from "../config/config";
import { readConfigFile, readConfigObject } from "../config/read-config";
import { ownContext, systemClock } from "../clock";

/** Where a manager's settings come from: a file, or an object given in code. */
export interface ConfigSource {
  read(): Config;
  /** Tells the source that the manager has applied what `read` last returned. */
  accept?(): void;
  /**
   * Calls `onChange` when the settings change, and returns a function that stops watching. `onChange` must
   * call `read`, and must not reject.
   */
  watch?(onChange: () => Promise<void>): () => void;
  /** Whether this source is the file at `realPath`. */
  isAt?(realPath: string): boolean;
}

export function objectSource(props: object): ConfigSource {
  return { read: () => readConfigObject(props) };
}

/**
 * Milliseconds between polls of the settings file. A changed file is reloaded only after it stays the same for one
 * more poll. The delay gives a write in progress time to finish.
 */
const POLL_INTERVAL = 200;
/**
 * The number of extra polls to wait before a reload if the file was overwritten in place and has lost lines. Lost
 * lines may mean that a slow writer has not finished yet.
 */
const POLLS_AFTER_LOSS = 10;

/** The settings file's location and content at one moment. */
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

/**
 * Whether the new content (`now`) is the old content (`before`) truncated in the middle of a line. That suggests an
 * unfinished write. The parser cannot detect this, because `maxsize=20` truncated to `maxsize=2` is still valid.
 * Returns false if the removed text contains no line break, because such a change to the last line is treated as a
 * deliberate edit.
 */
function isCutInsideLine(now: Buffer, before: Buffer): boolean {
  if (!before.subarray(0, now.length).equals(now) || lineBreaks(before.subarray(now.length)) === 0)
    return false;
  // Look for a line break next to the cut. In UTF-16, a character takes two bytes, so look twice as far.
  const reach = before.includes(0) ? 2 : 1;
  return lineBreaks(before.subarray(Math.max(now.length - reach, 0), now.length + reach)) === 0;
}

/**
 * Reads a manager's settings from a file, and can poll the file for changes. To detect and reject a half-written
 * file, it compares each new version with the last version that the manager applied.
 */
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

  /**
   * Whether `realPath` is this settings file. The file's path may be a symbolic link, and the link's target can
   * change. So both the current target and the target at the last load count as a match.
   */
  isAt(realPath: string): boolean {
    return realPath === this.#inForce?.realPath || realPath === orElse(() => realpathSync(this.#path), "");
  }

  read(): Config {
    this.#version = this.#currentVersion();
    const config = readConfigFile(this.#path, this.#encoding);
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

  /**
   * Polls the file for changes. Unlike `fs.watch`, polling follows renames and symbolic links, and works on
   * network and container mounts.
   */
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
    // Start the timer in dbpool's own async context. A timer inherits the caller's context, so tracing would
    // otherwise attribute every reload to the request that happened to start the manager.
    ownContext.runInAsyncScope(pollLater);
    return () => {
      isStopped = true;
      stopTimer();
    };
  }
}
