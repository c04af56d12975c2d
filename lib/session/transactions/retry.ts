import { keepAlive, systemClock } from "../../clock";
import type { Driver } from "../../drivers/driver";

/** Whether an error is a deadlock or a serialization failure, or was caused by one. */
export function isConflict(driver: Driver, error: unknown): boolean {
  const causes = [error, (error as { cause?: unknown } | undefined)?.cause];
  return causes.some((cause) => driver.classify(cause) === "conflict");
}

/** Runs a transaction, and up to `retries` more times while it fails with an error that `mayRetry` accepts. */
export async function retrying<R>(
  retries: number,
  transact: () => Promise<R>,
  mayRetry: (error: unknown) => boolean,
): Promise<R> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await transact();
    } catch (error) {
      if (!(attempt < retries) || !mayRetry(error)) throw error;
    }
    // A random pause keeps the same two transactions from colliding again.
    const pause = Math.random() * Math.min(5 * 2 ** attempt, 200);
    await keepAlive(new Promise<void>((resolve) => systemClock.setTimer(resolve, pause)));
  }
}
