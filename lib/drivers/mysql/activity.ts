import type { ServerView } from "../driver";
import type { Channel } from "./channel";
import { isNoSuchThread } from "./errors";
import { showVariables } from "./login/login-facts";

// When a statement has had no reply for a long time, the pool asks the server what the statement's session is doing.
// This file holds those queries. They run on a second session, called the asker.

/** The states of a thread that waits for its client to take a reply. The name depends on the server. */
const WRITING = ["Writing to net", "Sending to client"];

/**
 * Whether the thread no longer exists on the server. This tries to EXPLAIN the thread, because SHOW PROCESSLIST can
 * omit a live thread: it hides other users' threads, and our own while it runs a routine with the definer's privileges.
 */
async function isGone(asker: Channel, threadId: number): Promise<boolean> {
  const explain = /mariadb/i.test(asker.facts.version ?? "") ? "SHOW EXPLAIN FOR" : "EXPLAIN FOR CONNECTION";
  return asker.query(`${explain} ${threadId}`).then(() => false, isNoSuchThread);
}

/**
 * Whether the server uses a thread pool. If it does, a session listed as "Sleep" may not be idle: its statement may be
 * waiting for a free thread.
 */
async function hasThreadPool(asker: Channel): Promise<boolean> {
  const { thread_handling: handling } = await showVariables(asker.query, ["thread_handling"]);
  return handling !== undefined && handling !== "one-thread-per-connection";
}

/**
 * Returns what the server is doing for each channel's session. The answer is "unknown" for a session on a different
 * server than the asker's, or from before a server restart.
 */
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
