import type { ServerView } from "../driver";
import type { Channel } from "./channel";
import { isNoSuchThread } from "./errors";
import type { Row } from "./internals";
import { showVariables } from "./login/login-facts";

// What one session, the asker, finds out about others.

const WRITING = ["Writing to net", "Sending to client"];

/** Resolves with a test of whether the server has started since a channel's login, so that its id is another's. */
export async function readRestart(asker: Channel): Promise<(channel: Channel) => boolean> {
  const { loginTime } = asker.facts;
  if (loginTime === undefined) return () => false;
  const [uptime] = await asker.query("SHOW GLOBAL STATUS LIKE 'Uptime'").catch((): Row[] => []);
  const startTime = loginTime - Number(uptime?.Value);
  return ({ facts }) => startTime > (facts.loginTime ?? Infinity);
}

/** The list leaves out other users' threads, and our own while it runs a routine with its definer's rights. */
async function isGone(asker: Channel, threadId: number): Promise<boolean> {
  const explain = /mariadb/i.test(asker.facts.version ?? "") ? "SHOW EXPLAIN FOR" : "EXPLAIN FOR CONNECTION";
  return asker.query(`${explain} ${threadId}`).then(() => false, isNoSuchThread);
}

/** A server's thread pool lists a session as asleep while its statement waits for a thread. */
async function hasThreadPool(asker: Channel): Promise<boolean> {
  const { thread_handling: handling } = await showVariables(asker.query, ["thread_handling"]);
  return handling !== undefined && handling !== "one-thread-per-connection";
}

export async function inspect(asker: Channel, channels: Channel[]): Promise<ServerView[]> {
  const isKnown = ({ isDirect, facts }: Channel): boolean => isDirect && facts.server === asker.facts.server;
  if (!asker.isDirect || !channels.some(isKnown)) return [];
  const hasRestarted = await readRestart(asker);
  const sleepView = (await hasThreadPool(asker).catch(() => true)) ? "unknown" : "reading";
  const threads = await asker.query("SHOW PROCESSLIST");

  const viewOf = async (channel: Channel): Promise<ServerView> => {
    if (!isKnown(channel)) return "unknown";
    if (hasRestarted(channel)) return "gone";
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
