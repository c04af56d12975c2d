import { raceDeadline } from "../../deadline";
import { ignore } from "../../errors";
import type { Credentials, Target } from "../driver";
import { Rounds } from "../rounds";
import { Channel } from "./channel";
import { isNoSuchThread } from "./errors";
import { isRefusedLogin } from "./login/login";

/** The cancels of each pool. A cancel needs a login beyond `maxSize`, so one login serves all cancels that wait. */
const cancels = new WeakMap<Target, Rounds<Channel>>();

/** Why the server refused a pool's last login for a cancel. More such logins could get the account locked. */
const refusals = new WeakMap<Target, unknown>();

/** Tells the cancels that the server accepts the pool's credentials, so that they may log in again. */
export function noteAcceptedLogin(target: Target): void {
  refusals.delete(target);
}

/**
 * Stops the channel's statement with a KILL from another session. Rejects, and sends no KILL, unless the thread id
 * is proved to be this channel's. However it settles, no KILL can hit a later statement.
 */
export async function cancelStatement(channel: Channel, signal: AbortSignal): Promise<void> {
  if (!channel.isDirect || !channel.facts.server) {
    throw new Error("the session cannot be identified: the server or a proxy hides its thread ids");
  }
  const { target, host } = channel.request;
  const rounds = cancels.get(target) ?? new Rounds(logInAndKill);
  cancels.set(target, rounds);
  const group = [host.host, host.port, channel.facts.server, channel.client.config.user].join(" ");
  await rounds.join(group, channel, signal);
}

/** Only a session's own user may stop its statement. If the pool now logs in as another user, the old login is used. */
async function credentialsOf({ client, request }: Channel): Promise<Credentials> {
  const { user, password } = client.config;
  const current = await request.credentials();
  return current.user === user ? current : { user, password };
}

function mayBeRunning({ wire }: Channel): boolean {
  return wire.pending > 0 || wire.end !== undefined;
}

/** Opens the session that sends the KILL for this channel. */
async function openHelper(channel: Channel, signal: AbortSignal): Promise<Channel> {
  const { target } = channel.request;
  if (refusals.has(target)) throw refusals.get(target);
  const request = { ...channel.request, credentials: () => credentialsOf(channel), signal, onLost: ignore };
  try {
    return await Channel.open(request, cancelStatement);
  } catch (error) {
    if (isRefusedLogin(error)) refusals.set(target, error);
    throw error;
  }
}

/** One round of cancels. All of the channels belong to one user on one server. */
async function logInAndKill(channels: Channel[], signal: AbortSignal): Promise<void> {
  const first = channels.find(mayBeRunning);
  if (!first) return;
  const helper = await openHelper(first, signal);
  const killing = kill(helper, channels).finally(() => helper.close());
  await raceDeadline({ signal }, killing, () => helper.wire.destroy());
}

async function kill(helper: Channel, channels: Channel[]): Promise<void> {
  for (const channel of channels.filter(mayBeRunning)) {
    if (!helper.canIdentify(channel))
      throw new Error("the cancel reached another server, or a restarted one");
    // If the socket is gone, end the whole session. The server would otherwise run the statements pipelined next.
    const what = channel.wire.end ? "CONNECTION" : "QUERY";
    // A KILL that gets no answer may still arrive, and hit a later statement. So the channel ends with the helper.
    const endChannel = (): void => channel.wire.lose(new Error("the cancel of its statement got no answer"));
    helper.wire.onEnd.add(endChannel);
    try {
      await helper.query(`KILL ${what} ${channel.client.threadId}`);
    } catch (error) {
      if (!isNoSuchThread(error)) throw error;
    } finally {
      helper.wire.onEnd.delete(endChannel);
    }
  }
}
