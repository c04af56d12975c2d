import { setsOnly } from "../../../sql/mysql-setup";
import type { Baseline } from "../../driver";
import type { Channel } from "../channel";
import { AUTOCOMMIT } from "../internals";
import type { LoginState, Place } from "./login-facts";
import { DATABASE, NONE, READ_PLACE, ROLE } from "./login-facts";
import type { Step } from "./setup-steps";
import { AUTOCOMMIT_ON, baselineSteps, leadingAssignments, TRACKING_ON } from "./setup-steps";
import { setPoolValues } from "../values/value-options";

const BASELINE_KEYS = ["schema", "isolation", "readOnly", "initSql"] as const;

/**
 * Whether dbpool can restore the settings made by `init_connect`, the SQL that the server runs at each login. A session
 * reset discards those settings, and the server does not run `init_connect` again.
 */
function isRestorable({ initConnect }: LoginState): boolean {
  return setsOnly(initConnect ?? "", ["collation_connection", "autocommit"]);
}

/** Returns the SET assignments that restore the settings from the login, which a session reset discards. */
function restoringAssignments({ charset, collation, sqlMode, maxStatementTime }: LoginState): string {
  const timeLimit = maxStatementTime === undefined ? "" : `, max_statement_time = ${maxStatementTime}`;
  // Put NAMES last. If SQL starts with "SET NAMES", mysql2 may query the server for the character set, and then change
  // its own encoding to match.
  return `sql_mode = '${sqlMode}'${timeLimit}, NAMES '${charset}' COLLATE '${collation}'`;
}

function toHex(text: string): string {
  return Buffer.from(text).toString("hex").toUpperCase();
}

/**
 * Applies the pool's initial settings to a session, after the login and after each reset. To save round trips, the
 * settings are combined in one SET statement. Pipelining separate statements is not an option, because some proxies
 * fail on pipelined statements.
 */
export class SessionSetup {
  readonly #channel: Channel;
  /**
   * The session state that `reset` restores: the state after the login, including any role that `initSql` set.
   * Undefined if dbpool cannot restore that state. The pool then replaces the connection instead of resetting it.
   */
  readonly #login: LoginState | undefined;
  #baseline: Baseline | undefined;
  #steps: Step[] = [];

  constructor(channel: Channel) {
    const { state } = channel.facts;
    this.#channel = channel;
    this.#login = state && isRestorable(state) ? { ...state } : undefined;
  }

  /** Whether `apply` has been called, which gives the session the pool's initial settings. */
  get isDone(): boolean {
    return this.#baseline !== undefined;
  }

  /**
   * Applies the pool's initial settings, such as the schema and isolation level, to the session. A repeated call with
   * the same settings sends nothing, because `reset` reapplies the settings by itself.
   */
  async apply(baseline: Baseline): Promise<void> {
    const applied = this.#baseline;
    if (applied && BASELINE_KEYS.every((key) => applied[key] === baseline[key])) return;
    this.#baseline = { ...baseline };
    this.#steps = this.#plan(baseline);
    if (applied) {
      if (!(await this.reset())) throw new Error("the session cannot take the pool's new settings");
      return;
    }
    if (baseline.schema && toHex(baseline.schema) !== this.#login?.database) await this.#use(baseline.schema);
    await this.#run(this.#steps);
    // Read the role again, because `initSql` may have changed it. `reset` expects the session to still have this role.
    if (this.#login && baseline.initSql) this.#login.role = (await this.#readPlace()).role;
    await this.#followSessionZone();
  }

  #plan(baseline: Baseline): Step[] {
    const { client, request, facts, isPooled } = this.#channel;
    const { options = {} } = request.target;
    // Autocommit is always set, since the server's own default may be off.
    if (!isPooled) return [AUTOCOMMIT_ON, TRACKING_ON, ...baselineSteps(baseline, options, facts.version)];
    if (options.strictMode) {
      request.warn?.("jdbcCompliantTruncation is ignored with pooler=transaction: set the server's sql_mode");
    }
    return client.serverStatus & AUTOCOMMIT ? [] : [AUTOCOMMIT_ON];
  }

  /**
   * Makes the driver convert dates in the same time zone as the session. A server without time zone tables does not
   * know names such as Asia/Tokyo, so the session falls back to a fixed offset such as +09:00. The driver must then use
   * that offset too. With the named zone, TIMESTAMP values would be wrong for years when the zone's offset was
   * different.
   */
  async #followSessionZone(): Promise<void> {
    const { client, request, query } = this.#channel;
    const { options = {}, sessionParameters } = request.target;
    const zone = options.timezone;
    const offset = client.config.timezone;
    const isForced = sessionParameters?.includes("forceConnectionTimeZoneToSession");
    if (!isForced || typeof zone !== "string" || zone === offset || offset === "local") return;
    const [session] = await query("SELECT @@time_zone AS zone");
    if (session?.zone !== offset) return;
    setPoolValues(client, { ...options, timezone: offset });
    request.warn?.(
      `the server does not know ${zone}, so dates of all years are read and written at ${offset}; ` +
        "load its time zone tables, or give that offset as connectionTimeZone",
    );
  }

  /**
   * Resets the session, and reapplies the pool's settings. Resolves with false if the original state cannot be
   * restored. The caller must then replace the connection.
   */
  async reset(mayHaveLeftDatabase = false): Promise<boolean> {
    const login = this.#login;
    if (!login) return false;
    const schema = this.#baseline?.schema;
    const database = schema ? toHex(schema) : login.database;
    const name = database === NONE ? undefined : Buffer.from(database, "hex").toString();
    const restore = restoringAssignments(login);
    // The server's reset does not restore the current database or role, so check whether either has changed. To save a
    // round trip, the check is part of the SET statement: on a change it assigns `autocommit = 2`, which is invalid,
    // and the SET fails.
    const check = `autocommit = IF(${DATABASE} = '${database}' AND ${ROLE} = '${login.role}', 1, 2)`;
    const leading = leadingAssignments(this.#steps);
    // LOAD DATA reads files in the current database's character set. A reset replaces that setting with the server's
    // default. So if the two character sets may differ, send USE again, which restores the database's character set.
    const mayLoseCollation = database !== login.database || login.hasOwnCollation === "1";
    const needsUse = name !== undefined && (mayHaveLeftDatabase || mayLoseCollation);

    await this.#channel.reset();
    const isInDatabase = !needsUse || (await this.#succeeds(this.#use(name)));
    if (isInDatabase && (await this.#trySet([restore, check, ...leading]))) {
      this.#channel.restoreCharset();
      await this.#run(this.#steps.slice(leading.length));
      return true;
    }
    await this.#channel.query(`SET ${restore}`);
    this.#channel.restoreCharset();
    const place = await this.#readPlace();
    if (place.role !== login.role) return false;
    if (name !== undefined) await this.#use(name);
    // The session started without a database. If one is selected now, give up, because MySQL cannot deselect a
    // database.
    else if (place.database !== NONE) return false;
    await this.#run(this.#steps);
    return true;
  }

  async #run(steps: Step[]): Promise<void> {
    const waiting = [...steps];
    while (waiting.length > 0) {
      const assignments = leadingAssignments(waiting);
      const group = waiting.splice(0, Math.max(assignments.length, 1));
      const isDone = group.length > 1 && (await this.#trySet(assignments));
      // If the joined SET fails, each step runs alone, so that the error names the step at fault.
      if (!isDone) for (const step of group) await this.#runAlone(step);
      // The reply to a SET can make mysql2 switch its character set. Undo that switch only after dbpool's first SET,
      // the one with AUTOCOMMIT_ON. A later step may be the user's own SET NAMES, which must stay in effect.
      if (group.includes(AUTOCOMMIT_ON)) this.#channel.restoreCharset();
    }
    if (!(this.#channel.client.serverStatus & AUTOCOMMIT)) {
      throw new Error(
        "initSql or sessionVariables turns autocommit off; set the pool's autoCommit=false instead",
      );
    }
  }

  async #runAlone(step: Step): Promise<void> {
    if (step !== TRACKING_ON) await this.#channel.query(step.sql);
    else if (!(await this.#trySet(leadingAssignments([step])))) {
      // Do without session tracking from now on: some compatible servers lack it.
      this.#steps = this.#steps.filter((other) => other !== step);
    }
  }

  /**
   * Sends the assignments as one SET, and resolves with true on success. A failed SET changes nothing, so the caller
   * can safely retry the assignments separately.
   */
  #trySet(assignments: string[]): Promise<boolean> {
    return this.#succeeds(this.#channel.query(`SET ${assignments.join(", ")}`));
  }

  async #succeeds(statement: Promise<unknown>): Promise<boolean> {
    try {
      await statement;
      return true;
    } catch (error) {
      if (this.#channel.wire.end) throw error;
      return false;
    }
  }

  async #readPlace(): Promise<Place> {
    const [place] = await this.#channel.query(READ_PLACE);
    return place as unknown as Place;
  }

  async #use(database: string): Promise<void> {
    await this.#channel.query(`USE \`${database.replaceAll("`", "``")}\``);
  }
}
