import { isIP } from "node:net";
import type { ConnectionOptions, SecureContextOptions } from "node:tls";
import { messageOf } from "../errors";
import type { TlsSettings } from "./driver";
import { isAtLeast } from "./url/tls-settings";
import type { SslObject } from "./url/tls-settings";
import { isSocketPath } from "./url/url-parts";

/** The error code that dbpool uses when it aborts a login itself, for a reason that a retry cannot fix. */
export const LOGIN_REFUSED = "LOGIN_REFUSED";

/**
 * Creates an error with the code `LOGIN_REFUSED`. When a login fails with this code, the pool rejects the waiting
 * borrowers instead of retrying.
 */
export function refusal(message: string, cause?: unknown): Error {
  const error =
    cause === undefined ? new Error(message) : new Error(`${message}: ${messageOf(cause)}`, { cause });
  return Object.assign(error, { code: LOGIN_REFUSED });
}

const crypto = (): typeof import("node:crypto") => require("node:crypto") as typeof import("node:crypto");

/** Reads and parses a file that a login needs. On any failure, throws a `LOGIN_REFUSED` error that names the file. */
export async function loadFile<T>(what: string, path: string, parse: (bytes: Buffer) => T): Promise<T> {
  const { readFile } = require("node:fs/promises") as typeof import("node:fs/promises");
  try {
    return parse(await readFile(path));
  } catch (error) {
    throw refusal(`the ${what} file ${JSON.stringify(path)} cannot be used`, error);
  }
}

/**
 * Validates a certificate file, and converts DER to PEM. Both steps are needed because Node.js accepts only PEM, and
 * silently ignores an invalid CA certificate.
 */
function certificates(bytes: Buffer): string | Buffer {
  try {
    const first = new (crypto().X509Certificate)(bytes);
    return bytes.includes("-----BEGIN") ? bytes : first.toString();
  } catch (error) {
    throw new Error("it holds no PEM or DER certificate", { cause: error });
  }
}

/** Turns a client key file into TLS options. The file may be PEM, DER (as Java writes it) or PKCS #12. */
function identity(bytes: Buffer, passphrase: string | undefined): SecureContextOptions {
  if (bytes.includes("-----BEGIN")) {
    return {
      ...(bytes.includes("PRIVATE KEY-----") && { key: bytes }),
      ...(bytes.includes("CERTIFICATE-----") && { cert: bytes }),
    };
  }
  for (const type of ["pkcs8", "pkcs1", "sec1"] as const) {
    try {
      const key = crypto().createPrivateKey({ key: bytes, format: "der", type, passphrase });
      return { key: key.export({ format: "pem", type: "pkcs8" }) };
    } catch {
      // The key has another encoding, so try the next.
    }
  }
  return { pfx: bytes };
}

/**
 * Builds the options of `tls.connect` for one login. The files are read each time, because certificates rotate.
 * Private keys are put only into the secure context, so that printing a connection cannot show them.
 */
export async function tlsOptions(
  tls: TlsSettings,
  host: string,
  ssl: SslObject = {},
): Promise<ConnectionOptions> {
  const { createSecureContext, checkServerIdentity } = require("node:tls") as typeof import("node:tls");
  const { mode, caFile, certFile, keyFile = certFile, passphrase = ssl.passphrase } = tls;
  const verifies = isAtLeast(mode, "verify-ca");
  // Copy `key` explicitly, because the spread may miss it. pg makes `key` non-enumerable on any `ssl` object that it
  // receives, and the application may have passed this same object to pg.
  const material: SecureContextOptions = { ...ssl, key: ssl.key, passphrase };
  if (verifies && caFile !== undefined) material.ca = await loadFile("CA", caFile, certificates);
  if (keyFile !== undefined) {
    Object.assign(material, await loadFile("key", keyFile, (bytes) => identity(bytes, passphrase)));
  }
  if (certFile !== undefined && !material.pfx)
    material.cert = await loadFile("certificate", certFile, certificates);
  if (material.key && !material.cert)
    throw refusal("a client key is given without its certificate (sslcert)");
  if (material.cert && !material.key) throw refusal("a client certificate is given without its key (sslkey)");

  let secureContext = ssl.secureContext;
  try {
    secureContext ??= createSecureContext(material);
  } catch (error) {
    const files = keyFile === undefined ? "the ssl options" : `the key file ${JSON.stringify(keyFile)}`;
    throw refusal(`${files} cannot be used; check the format, the passphrase and the certificate`, error);
  }
  const name = ssl.servername ?? (isSocketPath(host) ? "localhost" : host);
  const checkName = ssl.checkServerIdentity ?? (mode === "verify-full" ? checkServerIdentity : undefined);
  return {
    secureContext,
    servername: isIP(name) ? undefined : name,
    rejectUnauthorized: verifies,
    checkServerIdentity: (_name, certificate) => checkName?.(name, certificate),
  };
}

/** Whether the error is a TLS certificate or protocol error, rather than a network failure during the handshake. */
export function isTlsFailure(error: unknown): boolean {
  const { code } = (error ?? {}) as { code?: unknown };
  return (
    typeof code === "string" &&
    /^(ERR_(SSL|TLS)_|UNABLE_TO_|CRL_|INVALID_(CA|PURPOSE)$|PATH_LENGTH_EXCEEDED$|EPROTO$)|(^|_)CERT(_|$)/.test(
      code,
    )
  );
}
