import type { Host, UrlContext } from "../driver";
import { warnOfConflict } from "../url/url-parameters";

const DEFAULT_PORT = 1521;
const NAME = String.raw`[\w.$#-]+`;
const ONE_WORD = new RegExp(`^${NAME}$`);
const HOST = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d*))?$/i;
const SID = new RegExp(String.raw`^(?:(tcps?):(?=//))?(?://)?((?:\[[^\]]*\]|[^:/]+):\d*):(${NAME})$`, "i");
const EASY_CONNECT = new RegExp(
  `^(?:(tcps?):(?=//))?(?://)?([^/]+)(?:/(${NAME})?(?::(dedicated|shared|pooled))?(?:/(${NAME}))?)?$`,
  "i",
);

// `oracledb` has no options for the Easy Connect parameters in these two lists. So dbpool writes them into the connect
// descriptor, in the DESCRIPTION section and the CONNECT_DATA section respectively.
const IN_DESCRIPTION = ["FAILOVER", "SOURCE_ROUTE", "ENABLE", "RECV_BUF_SIZE", "SEND_BUF_SIZE"];
const IN_CONNECT_DATA = ["POOL_CONNECTION_CLASS", "POOL_PURITY", "POOL_BOUNDARY", "SERVICE_TAG"];

/** @internal The value of the first `(NAME=value)` in a descriptor. */
export function valueIn(descriptor: string, name: string): string | undefined {
  return (
    new RegExp(String.raw`\(\s*${name}\s*=\s*"?([^()"]*)`, "i").exec(descriptor)?.[1]?.trim() || undefined
  );
}

/** @internal Whether this is a name to look up in tnsnames.ora. */
export function isAlias(address: string): boolean {
  return ONE_WORD.test(address);
}

function readPort(text: string | undefined): number {
  const port = text ? Number(text) : DEFAULT_PORT;
  if (Number.isInteger(port) && port > 0 && port < 65_536) return port;
  throw new Error("the Oracle URL has a port that is not a number from 1 to 65535");
}

/** @internal Lists the host and port of each ADDRESS in a descriptor. */
export function hostsIn(descriptor: string): Host[] {
  const addresses = descriptor.split(/\(\s*ADDRESS\s*=/i).slice(1);
  const hosts = addresses.flatMap((address) => {
    const host = valueIn(address, "HOST")?.replace(/^\[|\]$/g, "");
    return host ? [{ host, port: readPort(valueIn(address, "PORT")) }] : [];
  });
  if (hosts.length === 0) throw new Error("the Oracle URL's descriptor has no ADDRESS with a HOST");
  return hosts;
}

const pair = (name: string, value: string | undefined): string => (value ? `(${name}=${value})` : "");

/**
 * Builds an ADDRESS for each host in a list. A host without a port uses the next port in the list: in `a,b:1522`,
 * both hosts use 1522.
 */
function addresses(list: string, protocol: string): string[] {
  let port: string | undefined;
  const lastFirst = list.split(",").reverse();
  return lastFirst
    .map((entry) => {
      const [, ipv6, name = ipv6, ownPort] = HOST.exec(entry.trim()) ?? [];
      if (!name) throw new Error("the Oracle URL has a host that is not a name or an IP address");
      port = ownPort ?? port;
      return `(ADDRESS=(PROTOCOL=${protocol})(HOST=${name})(PORT=${readPort(port)}))`;
    })
    .reverse();
}

/**
 * @internal
 * Builds a connect descriptor, `(DESCRIPTION=...)`, from an address such as `host:port:SID` or `//host:port/service`.
 * Each parameter that goes into the descriptor is removed from the `parameters` array.
 *
 * `oracledb` has its own address parser, but that parser rejects SIDs and one-letter names, and silently drops
 * parameters.
 */
export function toDescriptor(address: string, parameters: [string, unknown][], context: UrlContext): string {
  const take = (name: string): string | undefined => {
    const taken = parameters.filter(([given]) => given.toUpperCase() === name);
    for (const parameter of taken) parameters.splice(parameters.indexOf(parameter), 1);
    const [key, last] = taken.at(-1) ?? [];
    if (key === undefined) return undefined;
    const value = String(last);
    if (taken.some(([, each]) => String(each) !== value)) warnOfConflict(key, context);
    if (!ONE_WORD.test(value)) throw new Error(`the Oracle property ${key} must be one word`);
    return value;
  };

  const bySid = SID.exec(address);
  const [, protocol = "TCP", hosts, name, server, instance] = bySid ?? EASY_CONNECT.exec(address) ?? [];
  if (!hosts) {
    throw new Error(
      "the Oracle URL must have host:port:SID, //host:port/service, a descriptor or an alias after the @",
    );
  }
  const lists = hosts.split(";").map((list) => addresses(list, protocol.toUpperCase()));
  const balance = take("LOAD_BALANCE") ?? "ON";
  const groups = lists.map((list) => (list.length > 1 ? pair("LOAD_BALANCE", balance) : "") + list.join(""));
  const connectData = [
    `(${bySid ? "SID" : "SERVICE_NAME"}=${name ?? ""})`,
    pair("SERVER", server),
    pair("INSTANCE_NAME", instance),
    ...IN_CONNECT_DATA.map((key) => pair(key, take(key))),
  ];
  const description = [
    ...IN_DESCRIPTION.map((key) => pair(key, take(key))),
    ...(groups.length > 1 ? groups.map((group) => pair("ADDRESS_LIST", group)) : groups),
    pair("CONNECT_DATA", connectData.join("")),
  ];
  return pair("DESCRIPTION", description.join(""));
}
