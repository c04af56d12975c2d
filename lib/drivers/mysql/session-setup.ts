import { ignore } from "../../errors";
import type { Baseline, DriverConnection } from "../driver";
import type { Row } from "./internals";
import { RESTORED, splitStatements } from "./sql";

/** What a login set up and a reset does not bring back, and which server it was. */
export type Login = Record<"server" | "charset" | "collation" | "sqlMode", string> &
  Record<"database" | "initConnect", string | null>;

export const READ_LOGIN =
  "SELECT CONCAT(@@hostname, ':', @@port) AS server, DATABASE() AS `database`, @@sql_mode AS sqlMode, " +
  "@@character_set_client AS charset, @@collation_connection AS collation, @@init_connect AS initConnect";

/** What the set-up needs of its connection. */
export interface SetupLink extends Pick<DriverConnection, "mustReset"> {
  execute(sql: string, params?: unknown[]): Promise<unknown>;
  row(sql: string): Promise<Row>;
  /** The server's own reset. */
  resetOnServer(): Promise<void>;
}

/** Brings a session to the state that borrowers start with, after its login and after a change. */
export class SessionSetup {
  readonly login: Login;
  readonly #link: SetupLink;
  /** As the first `apply` left it. A reset keeps the role, and any statement may have set it. */
  #first: { role: unknown } | undefined;

  constructor(link: SetupLink, login: Login) {
    this.#link = link;
    this.login = login;
  }

  async apply({ schema, isolation, readOnly, initSql = "" }: Baseline, sessionSql: unknown): Promise<void> {
    const link = this.#link;
    // The server's own default may be off.
    await link
      .execute("SET autocommit = 1, session_track_state_change = 1")
      .catch(() => link.execute("SET autocommit = 1"));
    if (schema) await this.#use(schema);
    if (typeof sessionSql === "string") await link.execute(sessionSql);
    for (const sql of splitStatements(initSql)) await link.execute(sql);
    if (isolation) await link.execute(`SET SESSION TRANSACTION ISOLATION LEVEL ${isolation}`);
    if (readOnly) await link.execute("SET SESSION TRANSACTION READ ONLY");
    if (link.mustReset) {
      throw new Error(
        "initSql or sessionVariables turns autocommit off; set the pool's autoCommit=false instead",
      );
    }
    if (schema) this.login.database ??= schema;
    this.#first ??= { role: await this.#role() };
  }

  /** Goes back to the state of the login. False when only a new login can. */
  async undo(): Promise<boolean> {
    const link = this.#link;
    const { database, charset, collation, sqlMode, initConnect } = this.login;
    const assignments = splitStatements(initConnect ?? "").flatMap((sql) => sql.split(","));
    if (!assignments.every((text) => RESTORED.test(text))) return false;
    await link.resetOnServer();
    await link.execute("SET NAMES ? COLLATE ?, sql_mode = ?", [charset, collation, sqlMode]);
    if ((await this.#role()) !== this.#first?.role) return false;
    // A session can change its database, but not go back to having none.
    if (database === null) return (await link.row("SELECT DATABASE() AS name")).name === null;
    await this.#use(database);
    return true;
  }

  /** A server without roles fails to answer. */
  #role(): Promise<unknown> {
    return this.#link.row("SELECT CURRENT_ROLE() AS name").then(({ name }) => name, ignore);
  }

  async #use(database: string): Promise<void> {
    await this.#link.execute(`USE \`${database.replaceAll("`", "``")}\``);
  }
}
