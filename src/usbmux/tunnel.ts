import type { Socket } from "node:net";
import { onAbort, sleep } from "../core/abort.js";
import { hasCode, IbackupError } from "../core/errors.js";
import { isPort } from "../core/sockets.js";
import { selectPhone } from "./attachments.js";
import { Usbmux, type UsbmuxOptions } from "./client.js";
import { routeThroughUsbmux } from "./route.js";

const DEFAULT_TIMEOUT_MS = 10_000;
const POLL_MS = 200;

export interface TunnelOptions extends UsbmuxOptions {
  /** Optional when one phone is attached. */
  udid?: string | undefined;
  /** How long to wait for the phone to be there and to accept. Default: 10 seconds. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

export function checkPort(port: number, what: string): void {
  if (isPort(port)) return;
  throw new IbackupError("INVALID_ARGUMENT", `${what} is ${port}, which is not a port.`, {
    hint: "Ports are whole numbers from 1 to 65535.",
  });
}

/** A plain socket to a TCP port on a phone. It needs no pairing. */
export async function openTunnel(devicePort: number, options: TunnelOptions = {}): Promise<Socket> {
  checkPort(devicePort, "The device port");
  return whenPhoneIsThere(options, async (signal) => {
    const usbmux = new Usbmux({ usbmuxd: options.usbmuxd, signal });
    const attachment = selectPhone(await usbmux.listPhones(), options.udid);
    return unpaused(await routeThroughUsbmux(usbmux, attachment, signal).connect(devicePort));
  });
}

/** Repeats `connect` while there is no phone, within the time limit. Its signal never aborts after success. */
export async function whenPhoneIsThere<Result>(
  options: TunnelOptions,
  connect: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const stop = new AbortController();
  let reason = new IbackupError("TIMEOUT", `The phone did not accept a connection within ${timeoutMs} ms.`, {
    hint: "Reconnect the phone and try again.",
  });
  const timer = setTimeout(() => stop.abort(reason), timeoutMs);
  const stopWatching = onAbort(options.signal, (error) => stop.abort(error));
  try {
    for (; ; await sleep(POLL_MS, stop.signal)) {
      try {
        return await connect(stop.signal);
      } catch (error) {
        if (!hasCode(error, "NO_DEVICE")) throw error;
        reason = error;
      }
    }
  } finally {
    clearTimeout(timer);
    stopWatching();
  }
}

/** Like a new socket, it then keeps its bytes until someone listens for them, and flows when someone does. */
function unpaused(socket: Socket): Socket {
  return socket.on("newListener", function flowOnData(event) {
    if (event !== "data") return;
    socket.off("newListener", flowOnData).resume();
  });
}
