import type { Socket } from "node:net";
import { hasCode, IbackupError } from "../core/errors.js";
import { formatHostAndPort, type HostAndPort, openSocket } from "../core/sockets.js";
import { errnoOf } from "../core/system-errors.js";
import type { Attachment, ConnectionKind } from "./attachments.js";
import type { Usbmux } from "./client.js";

export const LOCKDOWN_PORT = 62078;
const CONNECT_TIMEOUT_MS = 10_000;
const KEEP_ALIVE_MS = 15_000;

/** How to reach the ports of one phone. Everything above sees USB and Wi-Fi through this. */
export interface Route {
  connection: ConnectionKind;
  connect(port: number): Promise<Socket>;
}

export function routeThroughUsbmux(usbmux: Usbmux, attachment: Attachment, signal?: AbortSignal): Route {
  const { connection, deviceId, host } = attachment;
  return {
    connection,
    async connect(port) {
      try {
        return await usbmux.connect(deviceId, port);
      } catch (error) {
        // Some daemons list phones on the network but leave it to the client to connect.
        if (host === undefined || hasCode(error, "CANCELLED")) throw error;
        return connectDirectly({ host, port }, signal);
      }
    },
  };
}

/** `address.port` stands in for lockdown's; services are on their own ports of the same host. */
export function routeOverNetwork(address: HostAndPort, signal?: AbortSignal): Route {
  return {
    connection: "network",
    connect: (port) =>
      connectDirectly(port === LOCKDOWN_PORT ? address : { host: address.host, port }, signal),
  };
}

async function connectDirectly(address: HostAndPort, signal: AbortSignal | undefined): Promise<Socket> {
  try {
    return (await openSocket(address, CONNECT_TIMEOUT_MS, signal)).setKeepAlive(true, KEEP_ALIVE_MS);
  } catch (cause) {
    if (cause instanceof IbackupError) throw cause;
    throw new IbackupError(
      "NO_DEVICE",
      `No phone answers at ${formatHostAndPort(address)} (${errnoOf(cause)}).`,
      {
        hint: "Wake the phone, check its address, and run `ibackup wifi on` once over USB.",
        cause,
      },
    );
  }
}
