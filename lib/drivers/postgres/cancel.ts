import type { NetConnectOpts } from "node:net";
import { serialize } from "pg-protocol";
import { raceDeadline } from "../../deadline";
import type { ConnectRequest } from "../driver";
import { openSocket } from "../open-socket";

/** The values that the server sent at login, which identify the session in a CancelRequest. */
export interface CancelKey {
  processID: number;
  secretKey: number;
}

/**
 * Sends a CancelRequest on a new socket. Resolves when the server closes that socket, which is the sign that the
 * server has processed the request.
 */
export async function sendCancel(
  request: ConnectRequest,
  address: NetConnectOpts,
  { processID, secretKey }: CancelKey,
  signal: AbortSignal,
): Promise<void> {
  const socket = await openSocket(request, signal);
  const closed = new Promise((resolve, reject) => socket.on("error", reject).on("close", resolve));
  socket.connect(address).resume().write(serialize.cancel(processID, secretKey));
  await raceDeadline({ signal }, closed, () => socket.destroy());
}
