import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { inspect } from "node:util";
import type { Credentials } from "../drivers/driver";
import { messageOf } from "../errors";
import type { Setup } from "./setup";

/**
 * Returns the user and password for one connect. The password function, the password file and the decoder are
 * consulted each time, so a changed password needs no reload.
 */
export async function currentCredentials(setup: Setup): Promise<Credentials> {
  const { options, settings, target, decoder, surroundings } = setup;
  let user = target.user ?? settings.user;
  let password: unknown = target.password ?? options.password;
  if (typeof options.password === "function") {
    const answer = await options.password();
    if (typeof answer === "object") ({ user = user, password } = answer);
    else password = answer;
  } else if (settings.passwordFile) {
    // Drop the line break that editors and `echo` add to the file, and any byte-order mark.
    const text = await readFile(resolve(surroundings.directory, settings.passwordFile), "utf8");
    password = text.replace(/^\uFEFF|\r?\n$/g, "");
  }
  if (password !== undefined && typeof password !== "string")
    throw new Error("the password function gave no text");
  if (!decoder || !password) return { user, password };

  let decoded: unknown;
  try {
    decoded = await decoder.decode(password);
  } catch (error) {
    if (!inspect(error, { depth: 8 }).includes(password) && !messageOf(error).includes(password)) throw error;
    // eslint-disable-next-line preserve-caught-error -- the cause holds the secret
    throw new Error(`the decoder failed: ${messageOf(error).replaceAll(password, "***")}`);
  }
  if (typeof decoded !== "string") throw new Error("the decoder gave no text");
  return { user, password: decoded };
}
