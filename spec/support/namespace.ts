import { spawnSync } from "node:child_process";
import { findTool } from "./tools";

// What a spec needs to drop real packets in a network namespace of its own.

export const unshare = findTool("unshare");
export const tools = { ip: findTool("ip"), nft: findTool("nft") };
export const newNamespace = process.getuid?.() === 0 ? ["--net"] : ["--net", "--map-root-user"];
export const canDropPackets =
  unshare &&
  tools.ip &&
  tools.nft &&
  spawnSync(unshare, [...newNamespace, tools.nft, "list", "tables"]).status === 0;
