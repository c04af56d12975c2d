import type { ServerView } from "../driver";
import type { Channel } from "./channel";
import { isNoSuchThread } from "./errors";
import { showVariables } from "./login/login-facts";

// The queries with which one MySQL session, the asker, finds out what others are doing, for the silence check.

/** The states of a thread that waits for its client to take a reply. The name depends on the server. */
const WRITING = ["Writing to net", "Sending to client"];

/**
 * Whether the server has no such thread. Absence from the process list does not prove that: the list leaves out
 * other users' threads, and also ours while it runs a routine with its definer's rights.
 */
async function isGone(asker: Channel, threadId: number): Promise<boolean> {
  const explain = /mariadb/i.test(asker.facts.version ?? "") ? "SHOW EXPLAIN FOR" : "EXPLAIN FOR CONNECTION";
  return asker.query(`${explain} ${threadId}`).then(() => false, isNoSuchThread);
}

/** Whether the server uses a thread pool. If so, "Sleep" proves nothing: a statement may be waiting for a thread. */
async function hasThreadPool(asker: Channel): Promise<boolean> {
  const { thread_handling: handling } = await showVariables(asker.query, ["thread_handling"]);
  return handling !== undefined && handling !== "one-thread-per-connection";
}

/** Says what the session of each channel is doing. A session of another server, or of an earlier run, is unknown. */
export async function inspect(asker: Channel, channels: Channel[]): Promise<ServerView[]> {
  if (!channels.some((channel) => asker.canIdentify(channel))) return [];
  const sleepView = (await hasThreadPool(asker).catch(() => true)) ? "unknown" : "reading";
  const threads = await asker.query("SHOW PROCESSLIST");

  const viewOf = async (channel: Channel): Promise<ServerView> => {
    if (!asker.canIdentify(channel)) return "unknown";
    const { threadId } = channel.client;
    const thread = threads.find(({ Id }) => Id === String(threadId));
    if (!thread) return (await isGone(asker, threadId)) ? "gone" : "unknown";
    if (WRITING.includes(thread.State as string)) return "writing";
    return thread.Command === "Sleep" ? sleepView : "working";
  };
  const views: ServerView[] = [];
  for (const channel of channels) views.push(await viewOf(channel));
  return views;
}
