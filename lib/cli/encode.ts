import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { encryptPassword } from "../plugins/aes-decoder";
import { UsageError } from "./command";
import type { Command } from "./command";

const MAKE_KEY = `node -p "require('crypto').randomBytes(32).toString('base64url')"`;

/** Asks for the password without showing it. readline is given no output stream, so it echoes nothing. */
function prompt(): Promise<string> {
  const reader = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  process.stderr.write("Password: ");
  return new Promise((resolve) => {
    reader.once("line", (line) => {
      resolve(line);
      reader.close();
    });
    // "close" also fires after Ctrl-C or Ctrl-D. No line was entered in that case, so resolve with an empty
    // password.
    reader.once("close", () => {
      process.stderr.write("\n");
      resolve("");
    });
  });
}

/** `dbpool encode`: encrypts a password, and prints the `password` and `decoder` lines for the settings file. */
export const encode: Command = {
  usage: "[--pool NAME]",
  summary: "Encrypt a password, from a hidden prompt or standard input, with the key in DBPOOL_KEY.",
  options: {
    pool: { type: "string", default: "local", meaning: "the pool to print the lines for (default: local)" },
  },
  maxArguments: 0,

  async run(_args, { pool }) {
    if (!/^[^\p{Cc}]+$/u.test(String(pool))) throw new UsageError("--pool needs the name of a pool");
    if (!process.env.DBPOOL_KEY?.trim()) {
      throw new Error(`the environment variable DBPOOL_KEY is not set. To make a key: ${MAKE_KEY}`);
    }
    const password = process.stdin.isTTY ? await prompt() : (await text(process.stdin)).replace(/\r?\n$/, "");
    if (password === "") throw new Error("no password was given");
    if (/[\r\n]/.test(password)) throw new Error("the input has more than one line");
    const prefix = String(pool).replace(/[\\ =:#!]/g, "\\$&");
    console.log(`${prefix}.password=${encryptPassword(password)}\n${prefix}.decoder=AesDecoder`);
    return 0;
  },
};
