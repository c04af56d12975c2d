import type * as Crypto from "node:crypto";
import { DbPoolError } from "../errors";

// An encrypted password (format version 1) is this prefix, followed by the base64url encoding of the scrypt
// salt, GCM nonce, ciphertext and GCM tag.
const PREFIX = "aes:v1:";
const SALT = 16;
const NONCE = 12;
const TAG = 16;

const crypto = (): typeof Crypto => require("node:crypto") as typeof Crypto;

function refuse(message: string): never {
  throw new DbPoolError("CONFIG_INVALID", message);
}

function masterKey(): string {
  const key = process.env.DBPOOL_KEY?.trim();
  if (!key) refuse("AesDecoder needs its key in the environment variable DBPOOL_KEY, which is not set");
  return key;
}

/**
 * Derives the AES key with scrypt, because DBPOOL_KEY may be a passphrase. Do not change the cost parameters
 * (N, r, p): passwords that are already encrypted could no longer be decrypted.
 */
function stretch(key: string, salt: Buffer): Buffer {
  return crypto().scryptSync(key, salt, 32, { N: 16384, r: 8, p: 1 });
}

/** @internal */
export function encryptPassword(password: string): string {
  const salt = crypto().randomBytes(SALT);
  const nonce = crypto().randomBytes(NONCE);
  const cipher = crypto().createCipheriv("aes-256-gcm", stretch(masterKey(), salt), nonce);
  const parts = [salt, nonce, cipher.update(password, "utf8"), cipher.final(), cipher.getAuthTag()];
  return PREFIX + Buffer.concat(parts).toString("base64url");
}

/**
 * Decodes a password that `dbpool encode` wrote. It uses AES-256-GCM, with the key in the environment
 * variable `DBPOOL_KEY`.
 *
 * @example
 * ```ts
 * new ConnectionPool({ url, password: "aes:v1:...", decoder: new AesDecoder() });
 * ```
 */
export class AesDecoder {
  /**
   * Caches the last key that scrypt derived. scrypt blocks the event loop for tens of milliseconds, which is too
   * slow to repeat at every connect.
   */
  #last?: { key: string; salt: Buffer; stretched: Buffer };

  /**
   * Returns the plain password. Throws `CONFIG_INVALID` if the key is missing or wrong, or the text is
   * damaged.
   */
  decode(encoded: string): string {
    const [, version, body = ""] = /^aes:v(\d{1,3}):(.*)$/s.exec(encoded.trim()) ?? [];
    if (version === undefined) {
      refuse(`AesDecoder needs a password that starts with ${PREFIX}; make one with "dbpool encode"`);
    }
    if (version !== "1") refuse(`The password is in format v${version}, and this AesDecoder reads v1`);
    const bytes = Buffer.from(body, "base64url");
    if (bytes.length < SALT + NONCE + TAG) refuse("The encoded password is cut short");

    const key = masterKey();
    const salt = bytes.subarray(0, SALT);
    if (this.#last?.key !== key || !this.#last.salt.equals(salt)) {
      this.#last = { key, salt, stretched: stretch(key, salt) };
    }
    const nonce = bytes.subarray(SALT, SALT + NONCE);
    const decipher = crypto().createDecipheriv("aes-256-gcm", this.#last.stretched, nonce);
    decipher.setAuthTag(bytes.subarray(-TAG));
    try {
      return Buffer.concat([
        decipher.update(bytes.subarray(SALT + NONCE, -TAG)),
        decipher.final(),
      ]).toString();
    } catch {
      refuse(
        "Cannot decode the password: DBPOOL_KEY is not the key that encoded it, or the text was changed",
      );
    }
  }
}
