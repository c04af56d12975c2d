import { raceDeadline } from "../../deadline";
import { ignore } from "../../errors";
import type { Credentials, Target } from "../driver";
import { Rounds } from "../rounds";
import { Channel } from "./channel";
import { isNoSuchThread } from "./errors";
import { isRefusedLogin } from "./login/login";

/**
 * The queue of pending cancels for each pool. A cancel needs an extra connection beyond `maxSize`, so all the cancels
 * that are waiting share one connection.
 */
const cancels = new WeakMap<Target, Rounds<Channel>>();

/**
 * For each pool, the error with which the server refused the last login made for a cancel. While it is set, cancels do
 * not log in, because repeated failed logins could get the account locked.
 */
const refusals = new WeakMap<Target, unknown>();

/** Call after a successful login. The pool's credentials work again, so cancels are allowed to log in again. */
export function noteAcceptedLogin(target: Target): void {
  refusals.delete(target);
}

/**
 * Stops the channel's statement by sending KILL from another session. Rejects without sending KILL unless the thread id
 * is certain to belong to this channel. Once the promise has settled, either way, the KILL cannot hit a later
 * statement.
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

/**
 * Returns the credentials for the session that sends KILL. A user may only kill its own statements, so if the pool has
 * since switched to another user, this returns the credentials that the channel logged in with.
 */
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

/** Opens one extra connection, and sends a KILL for each channel. All the channels have the same user and server. */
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
    // If the connection's socket has closed, kill the whole session. After a mere KILL QUERY, the server would go on to
    // run any pipelined statements that it has already received.
    const what = channel.wire.end ? "CONNECTION" : "QUERY";
    // If the helper connection ends before the KILL is answered, the KILL may still arrive and hit a later statement.
    // So close the target channel too in that case.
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
