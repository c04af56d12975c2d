import type { Socket } from "node:net";
import { refusal } from "../tls-options";

const METHODS = ["none", "password", "md5", "gss", "sspi", "scram-sha-256", "oauth"];

/** Maps each event that pg emits for an authentication request to the name of the requested method. */
const METHOD_BY_EVENT = {
  authenticationCleartextPassword: "password",
  authenticationMD5Password: "md5",
  authenticationSASL: "scram-sha-256",
};

const UNBOUND = "channelBinding=require, but the server did not offer SCRAM with channel binding";

/** Returns the methods that a `requireAuth` list allows. "md5,password" allows those two, and "!md5" all but md5. */
export function allowedMethods(list: string): string[] {
  const entries = list.split(",").map((entry) => entry.trim().toLowerCase());
  const isExclusion = entries.every((entry) => entry.startsWith("!"));
  const named = isExclusion ? entries.map((entry) => entry.slice(1)) : entries;
  if (!named.every((method) => METHODS.includes(method))) {
    throw new Error(`must list some of ${METHODS.join(", ")}, with "!" before all of them or before none`);
  }
  return METHODS.filter((method) => named.includes(method) !== isExclusion);
}

export interface AuthenticationRules {
  requireAuth?: string[];
  requireChannelBinding?: boolean;
}

/**
 * Enforces the URL parameters `requireAuth` and `channelBinding=require` for one login. Create the guard before pg
 * connects. The guard's listeners then run before pg's listeners, and can stop pg from sending the password.
 */
export class AuthenticationGuard {
  readonly #rules: AuthenticationRules;
  #method = "none";
  #isBound = false;
  #hasServerProof = false;

  constructor(connection: NodeJS.EventEmitter & { stream: Socket }, rules: AuthenticationRules) {
    this.#rules = rules;
    // A server can send several authentication requests, so check the rules on each one. Checking in pg's password
    // callback is not enough, because pg calls that callback only for the first request.
    for (const [event, method] of Object.entries(METHOD_BY_EVENT)) {
      connection.on(event, ({ mechanisms }: { mechanisms?: string[] }) => {
        this.#method = method;
        this.#isBound =
          "encrypted" in connection.stream && mechanisms?.includes("SCRAM-SHA-256-PLUS") === true;
        const violation = this.#violation();
        if (!violation) return;
        connection.stream.destroy();
        connection.emit("error", violation);
      });
    }
    // In SCRAM, the server's final message proves that the server knows the password. pg verifies that message, but
    // does not notice when a server never sends it. So record here that the message arrived.
    connection.on("authenticationSASLFinal", () => (this.#hasServerProof = true));
  }

  assertMethodAllowed(): void {
    const violation = this.#violation();
    if (violation) throw violation;
  }

  /** Throws if the login broke a rule. Call it after the server has accepted the login. */
  assertSatisfied(): void {
    this.assertMethodAllowed();
    const hasRules = Boolean(this.#rules.requireAuth ?? this.#rules.requireChannelBinding);
    if (hasRules && this.#method === "scram-sha-256" && !this.#hasServerProof) {
      throw refusal(
        "the server skipped the last step of SCRAM, so it has not proved that it knows the password",
      );
    }
  }

  #violation(): Error | undefined {
    const { requireAuth, requireChannelBinding } = this.#rules;
    if (requireAuth && !requireAuth.includes(this.#method)) {
      return refusal(
        `the server chose the authentication method "${this.#method}", which requireAuth rules out`,
      );
    }
    return requireChannelBinding && !this.#isBound ? refusal(UNBOUND) : undefined;
  }
}
