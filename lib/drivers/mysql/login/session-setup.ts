import type { Baseline } from "../../driver";
import type { Channel } from "../channel";
import { AUTOCOMMIT } from "../internals";
import type { LoginState, Place } from "./login-facts";
import { DATABASE, NONE, READ_PLACE, ROLE } from "./login-facts";
import type { Step } from "./setup-steps";
import { AUTOCOMMIT_ON, baselineSteps, leadingAssignments, TRACKING_ON } from "./setup-steps";
import { RESTORED, splitStatements } from "../sql";
import { setPoolValues } from "../values/value-options";

const BASELINE_KEYS = ["schema", "isolation", "readOnly", "initSql"] as const;

/** Whether a reset can make again all that `init_connect` did. */
function isRestorable({ initConnect }: LoginState): boolean {
  const assignments = splitStatements(initConnect ?? "").flatMap((sql) => sql.split(","));
  return assignments.every((text) => RESTORED.test(text));
}

function restoringAssignments({ charset, collation, sqlMode, maxStatementTime }: LoginState): string {
  const timeLimit = maxStatementTime === undefined ? "" : `, max_statement_time = ${maxStatementTime}`;
  return `NAMES '${charset}' COLLATE '${collation}', sql_mode = '${sqlMode}'${timeLimit}`;
}

function toHex(text: string): string {
  return Buffer.from(text).toString("hex").toUpperCase();
}

/**
 * Brings a session to the state that borrowers start with, after its login and after a change. It saves
 * round trips by joining settings in one SET, and not by pipelining, which some proxies cannot take.
 */
export class SessionSetup {
  readonly #channel: Channel;
  /** Missing if only a new login brings it back. Its role is the one that the first baseline left. */
  readonly #login: LoginState | undefined;
  #baseline: Baseline | undefined;
  #steps: Step[] = [];

  constructor(channel: Channel) {
    const { state } = channel.facts;
    this.#channel = channel;
    this.#login = state && isRestorable(state) ? { ...state } : undefined;
  }

  get isDone(): boolean {
    return this.#baseline !== undefined;
  }

  /** Does nothing where `reset` has just applied the same. */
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
    const mayHaveSetRole = this.#steps.some(({ assignment }) => assignment === undefined);
    if (this.#login && mayHaveSetRole) this.#login.role = (await this.#readPlace()).role;
    await this.#followSessionZone();
  }

  #plan(baseline: Baseline): Step[] {
    const { client, request, facts, isPooled } = this.#channel;
    const { options = {} } = request.target;
    // The server's own default for autocommit may be off.
    if (!isPooled) return [AUTOCOMMIT_ON, TRACKING_ON, ...baselineSteps(baseline, options, facts.version)];
    if (options.strictMode) {
      request.warn?.("jdbcCompliantTruncation is ignored with pooler=transaction: set the server's sql_mode");
    }
    return client.serverStatus & AUTOCOMMIT ? [] : [AUTOCOMMIT_ON];
  }

  /** Where the server did not know the pool's zone and took its offset, a TIMESTAMP is right only by that offset. */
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

  /** Goes back to the login and applies the baseline again. False when only a new login can. */
  async reset(mayHaveLeftDatabase = false): Promise<boolean> {
    const login = this.#login;
    if (!login) return false;
    const schema = this.#baseline?.schema;
    const database = schema ? toHex(schema) : login.database;
    const name = database === NONE ? undefined : Buffer.from(database, "hex").toString();
    const restore = restoringAssignments(login);
    // The server's reset keeps the database and the role. This fails the SET if either has changed.
    const check = `autocommit = IF(${DATABASE} = '${database}' AND ${ROLE} = '${login.role}', 1, 2)`;
    const leading = leadingAssignments(this.#steps);
    // It forgets the database's character set, in which LOAD DATA reads. MySQL 8 lets few users SET that.
    const mayLoseCollation = database !== login.database || login.hasOwnCollation === "1";
    const needsUse = name !== undefined && (mayHaveLeftDatabase || mayLoseCollation);

    await this.#channel.reset();
    const isInDatabase = !needsUse || (await this.#succeeds(this.#use(name)));
    if (isInDatabase && (await this.#trySet([restore, check, ...leading]))) {
      await this.#run(this.#steps.slice(leading.length));
      return true;
    }
    await this.#channel.query(`SET ${restore}`);
    const place = await this.#readPlace();
    if (place.role !== login.role) return false;
    if (name !== undefined) await this.#use(name);
    // A session can change its database, but not go back to having none.
    else if (place.database !== NONE) return false;
    await this.#run(this.#steps);
    return true;
  }

  async #run(steps: Step[]): Promise<void> {
    const waiting = [...steps];
    while (waiting.length > 0) {
      const assignments = leadingAssignments(waiting);
      const group = waiting.splice(0, Math.max(assignments.length, 1));
      if (group.length > 1 && (await this.#trySet(assignments))) continue;
      // One by one, the error is that of the user's own statement.
      for (const step of group) await this.#runAlone(step);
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
      // A compatible server may lack it.
      this.#steps = this.#steps.filter((other) => other !== step);
    }
  }

  /** A SET that fails assigns nothing. */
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
