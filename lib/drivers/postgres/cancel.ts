import type { NetConnectOpts } from "node:net";
import { connect } from "node:net";

const CANCEL_REQUEST = 80877102;

/** Sends a CancelRequest on a new socket. The server closes that once it has signalled the session. */
export function sendCancel(
  address: NetConnectOpts,
  session: { processID: number; secretKey: number },
  signal: AbortSignal,
): Promise<void> {
  const request = Buffer.alloc(16);
  [16, CANCEL_REQUEST, session.processID, session.secretKey].forEach((word, i) =>
    request.writeInt32BE(word, 4 * i),
  );
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    // `connect`'s own option would leave a listener on the signal for each cancel of a batch.
    const socket = connect(address).unref();
    const abort = (): void => void socket.destroy(signal.reason as Error);
    signal.addEventListener("abort", abort);
    socket.on("error", reject).on("close", () => {
      signal.removeEventListener("abort", abort);
      resolve();
    });
    socket.resume().write(request);
  });
}
