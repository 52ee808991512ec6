import type { Socket } from "node:net";
import { hasCode, IbackupError } from "../core/errors.js";
import { formatHostAndPort, type HostAndPort, openSocket } from "../core/sockets.js";
import { errnoOf } from "../core/system-errors.js";
import type { TraceFile } from "../core/trace-file.js";
import type { Attachment, ConnectionKind } from "./attachments.js";
import type { Usbmux } from "./client.js";

export const LOCKDOWN_PORT = 62078;
export const LOCAL_NETWORK_HINT =
  "Give your terminal, or node under launchd, the Local Network permission in System Settings > Privacy & Security.";
const CONNECT_TIMEOUT_MS = 10_000;
const KEEP_ALIVE_MS = 15_000;

/** How to reach the ports of one phone. Everything above sees USB and Wi-Fi through this. */
export interface Route {
  connection: ConnectionKind;
  /** Where lockdown is on the network, if that is known. */
  address: HostAndPort | undefined;
  /** Set to leave a sleeping phone asleep. */
  quiet?: boolean;
  trace: TraceFile | undefined;
  connect(port: number): Promise<Socket>;
}

export function routeThroughUsbmux(usbmux: Usbmux, attachment: Attachment, signal?: AbortSignal): Route {
  const { connection, deviceId, host } = attachment;
  return {
    connection,
    address: host === undefined ? undefined : { host, port: LOCKDOWN_PORT },
    trace: usbmux.trace,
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
export function routeOverNetwork(address: HostAndPort, signal?: AbortSignal, trace?: TraceFile): Route {
  return {
    connection: "network",
    address,
    trace,
    connect: (port) =>
      connectDirectly(port === LOCKDOWN_PORT ? address : { host: address.host, port }, signal),
  };
}

export async function connectDirectly(
  address: HostAndPort,
  signal: AbortSignal | undefined,
  hint?: string,
): Promise<Socket> {
  try {
    return (await openSocket(address, CONNECT_TIMEOUT_MS, signal)).setKeepAlive(true, KEEP_ALIVE_MS);
  } catch (cause) {
    throw cause instanceof IbackupError ? cause : unreachable(address, cause, process.platform, hint);
  }
}

export function unreachable(
  address: HostAndPort,
  cause: unknown,
  platform = process.platform,
  usual = "Wake the phone, check its address, and run `ibackup wifi on` once over USB.",
): IbackupError {
  const errno = errnoOf(cause) ?? "unknown";
  return new IbackupError("NO_DEVICE", `No phone answers at ${formatHostAndPort(address)} (${errno}).`, {
    hint: mayLackPermission(cause, platform) ? `${LOCAL_NETWORK_HINT} If it has that: ${usual}` : usual,
    details: { errno },
    cause,
  });
}

/** From macOS 15 this is all that a program hears when it may not use the local network. */
export function mayLackPermission(error: unknown, platform = process.platform): boolean {
  return platform === "darwin" && errnoOf(error) === "EHOSTUNREACH";
}
