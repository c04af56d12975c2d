import { raceDeadline } from "../../deadline";
import { ignore } from "../../errors";
import type { Credentials, Target } from "../driver";
import { Rounds } from "../rounds";
import { Channel } from "./channel";
import { isNoSuchThread } from "./errors";
import { isRefusedLogin } from "./login/login";

/**
 * Each pool's queue of statements to cancel. MySQL cancels a statement with a KILL from a second connection, which
 * exceeds the pool's `maxSize`. To limit the excess, the queued cancels share one such connection.
 */
const cancels = new WeakMap<Target, Rounds<Channel>>();

/**
 * Cancelling a statement needs a second login. If the server refuses that login, this map stores the error for the
 * pool. Later cancels throw the stored error without logging in, because repeated failed logins could lock the account.
 */
const refusals = new WeakMap<Target, unknown>();

/** Call after a successful login. The pool's credentials work again, so cancels are allowed to log in again. */
export function noteAcceptedLogin(target: Target): void {
  refusals.delete(target);
}

/**
 * Stops the statement that is running on `channel`, by sending `KILL <thread id>` from a second connection. If the
 * thread id might belong to another session, as behind a proxy, this rejects and sends nothing. After the promise
 * settles, it is safe to run the next statement: no KILL can hit it.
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
 * Returns the credentials for the second connection, which sends the KILL. A MySQL user may kill only that user's own
 * statements. So the pool's current credentials are used only if the user name is unchanged. If the name has changed,
 * the credentials of the original login are used.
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
    // The helper connection may drop before the server answers the KILL. The KILL could then still run later, and hit
    // the wrong statement. To prevent that, close the connection being cancelled if the helper drops.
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
