import { createCipheriv, createDecipheriv, createHash, pbkdf2Sync, randomBytes } from "node:crypto";
import { counted, int, join, sized, zeros } from "./bytes";
import { OraError } from "./ora-error";

// The replies of a login. `oracledb` has its side in lib/thin/protocol: messages/protocol.js, dataType.js and
// auth.js, and encryptDecrypt.js.

const MESSAGE = { protocol: 1, dataTypes: 2, parameters: 8 };
const VERIFIER_12C = 18_453;
/** Oracle's own count is 4096, which would only slow the specs down. */
const ITERATIONS = 1;
const VERSION_19_3 = 0x13_03_00_00;

/** The longest value that is no LONG, with Oracle's default of MAX_STRING_SIZE=STANDARD. */
export const MAX_STRING_SIZE = 4000;

/** States the character sets and capabilities. The field version of 19c fixes the layout of all later messages. */
export function protocolReply(): Buffer {
  const utf8 = Buffer.of(0x69, 0x03); // 873, low byte first
  const formats = join(zeros(9), 0x07, 0xd0); // ends in the national character set: 2000, UTF-16
  const compileTimeCapabilities = join(zeros(7), 12); // ends in the field version
  const runTimeCapabilities = zeros(7);
  return join(
    [MESSAGE.protocol, 6, 0, Buffer.from("stand-in\0"), utf8, zeros(3)],
    [0, formats.length, formats, sized(compileTimeCapabilities), sized(runTimeCapabilities)],
  );
}

/** An empty list: no type needs converting. */
export function dataTypesReply(): Buffer {
  return join(MESSAGE.dataTypes, zeros(2));
}

function parameters(pairs: Record<string, string | number>): Buffer {
  const entries = Object.entries(pairs).map(([key, value]) => {
    const flags = key === "AUTH_VFR_DATA" ? VERIFIER_12C : 0;
    return [counted(key), counted(String(value)), int(flags)];
  });
  return join(MESSAGE.parameters, int(entries.length), entries);
}

const hex = (bytes: Buffer) => bytes.toString("hex").toUpperCase();

function aes(create: typeof createCipheriv | typeof createDecipheriv, key: Buffer, data: Buffer): Buffer {
  const cipher = create("aes-256-cbc", key, zeros(16)).setAutoPadding(false);
  return Buffer.concat([cipher.update(data), cipher.final()]);
}

/** One check of a password. Each side sends half of a key, encrypted with the password's hash. */
export class PasswordCheck {
  readonly #salt = randomBytes(16);
  readonly #keySalt = randomBytes(16);
  readonly #serverHalf = randomBytes(32);
  readonly #hash: Buffer;

  constructor(private readonly password: string) {
    const salt = join(this.#salt, Buffer.from("AUTH_PBKDF2_SPEEDY_KEY"));
    const stretched = pbkdf2Sync(password, salt, ITERATIONS, 64, "sha512");
    this.#hash = createHash("sha512").update(stretched).update(this.#salt).digest().subarray(0, 32);
  }

  challenge(): Buffer {
    return parameters({
      AUTH_SESSKEY: hex(aes(createCipheriv, this.#hash, this.#serverHalf)),
      AUTH_VFR_DATA: hex(this.#salt),
      AUTH_PBKDF2_CSK_SALT: hex(this.#keySalt),
      AUTH_PBKDF2_VGEN_COUNT: ITERATIONS,
      AUTH_PBKDF2_SDER_COUNT: ITERATIONS,
    });
  }

  /** The reply to the client's answer, which proves that the server knows the password too. Throws ORA-01017. */
  verify(answer: Record<string, string>, openCursors: number): Buffer {
    const clientHalf = aes(createDecipheriv, this.#hash, Buffer.from(answer.AUTH_SESSKEY, "hex"));
    const key = pbkdf2Sync(hex(join(clientHalf, this.#serverHalf)), this.#keySalt, ITERATIONS, 32, "sha512");
    // The password stands between 16 random bytes and padding, whose last byte is its length.
    const padded = aes(createDecipheriv, key, Buffer.from(answer.AUTH_PASSWORD, "hex"));
    if (padded.subarray(16, -padded.at(-1)!).toString() !== this.password) throw new OraError(1017);
    const proof = join(randomBytes(16), Buffer.from("SERVER_TO_CLIENT"));
    return parameters({
      AUTH_SVR_RESPONSE: hex(aes(createCipheriv, key, proof)),
      AUTH_VERSION_NO: VERSION_19_3,
      AUTH_MAX_OPEN_CURSORS: openCursors,
    });
  }
}
