import type { ServerView } from "../driver";
import type { Channel } from "./channel";
import { isNoSuchThread } from "./errors";
import { showVariables } from "./login/login-facts";

// When a statement has had no reply for a long time, the pool uses a second connection to ask the server whether the
// statement is still running. This file contains those queries. `asker` is always that second connection.

/** The PROCESSLIST states of a thread that is blocked sending a reply. Servers differ in which name they use. */
const WRITING = ["Writing to net", "Sending to client"];

/**
 * Whether the server thread no longer exists. The test is to EXPLAIN the thread and look for a "no such thread" error.
 * SHOW PROCESSLIST is not enough, because it hides threads that run as another user. Even our own thread is hidden
 * while it runs another user's SQL SECURITY DEFINER routine.
 */
async function isGone(asker: Channel, threadId: number): Promise<boolean> {
  const explain = /mariadb/i.test(asker.facts.version ?? "") ? "SHOW EXPLAIN FOR" : "EXPLAIN FOR CONNECTION";
  return asker.query(`${explain} ${threadId}`).then(() => false, isNoSuchThread);
}

/**
 * Whether the server uses a thread pool. On such a server, SHOW PROCESSLIST can list a busy session as "Sleep", because
 * the session's statement is still waiting for a free thread.
 */
async function hasThreadPool(asker: Channel): Promise<boolean> {
  const { thread_handling: handling } = await showVariables(asker.query, ["thread_handling"]);
  return handling !== undefined && handling !== "one-thread-per-connection";
}

/**
 * Returns the server-side state of each connection in `channels`, such as "working" or "gone". The queries run on a
 * separate connection, `asker`. The state is "unknown" if the two connections reached different servers, or if the
 * server restarted between their logins.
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
