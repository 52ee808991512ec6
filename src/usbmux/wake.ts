import { createSocket } from "node:dgram";
import { isIPv6 } from "node:net";
import { sleep } from "../core/abort.js";
import { hasCode } from "../core/errors.js";

const WAKE_PORT = 9;
export const KNOCK_EVERY_MS = 1000;
/** A phone takes about a second to wake, so one that answers sooner was awake. */
const AWAKE_WITHIN_MS = 800;
const JUST_WOKEN_MS = 30_000;
const RETRY = { everyMs: 250, forMs: 4000 };

const wokenAt = new Map<string, number>();

/** Any datagram to this port wakes a sleeping phone for a few seconds. A TCP connection does not. */
export function knock(host: string): void {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4").on("error", () => {});
  socket.unref().send(Buffer.of(0), WAKE_PORT, host, () => socket.close());
}

/** Knocks now and each second, until the function that it gives is called. */
export function keepKnocking(host: string | undefined): () => void {
  if (host === undefined) return () => {};
  const timer = setInterval(knock, KNOCK_EVERY_MS, host);
  knock(host);
  return () => clearInterval(timer);
}

/** Knocks each second until `contact` has got through, and tries it again for a moment if it finds no phone. */
export async function whileWaking<Result>(
  host: string | undefined,
  signal: AbortSignal | undefined,
  contact: () => Promise<Result>,
): Promise<Result> {
  if (host === undefined) return contact();
  const startedAt = performance.now();
  const stopKnocking = keepKnocking(host);
  try {
    for (; ; await sleep(RETRY.everyMs, signal)) {
      try {
        const result = await contact();
        if (performance.now() - startedAt > AWAKE_WITHIN_MS) wokenAt.set(host, performance.now());
        return result;
      } catch (error) {
        if (!hasCode(error, "NO_DEVICE") || performance.now() - startedAt > RETRY.forMs) throw error;
      }
    }
  } finally {
    stopKnocking();
  }
}

export function wasJustWoken(host: string): boolean {
  return performance.now() - (wokenAt.get(host) ?? Number.NEGATIVE_INFINITY) < JUST_WOKEN_MS;
}
