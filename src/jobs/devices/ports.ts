import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { IbackupError } from "../../core/errors.js";
import { type Dialer, followPhone } from "../../usbmux/dialer.js";
import { createRelay as createUsbmuxRelay, Relay, type RelayOptions } from "../../usbmux/relay.js";
import { checkPort, openTunnel as openUsbmuxPort, type TunnelOptions } from "../../usbmux/tunnel.js";
import { usesTunnel } from "./door.js";
import type { SearchOptions, Via } from "./options.js";

/** A TCP port, or in the iOS 17 tunnel also the name of a service. */
export type DevicePort = number | string;

interface Way extends Pick<SearchOptions, "address" | "discover"> {
  via: Via;
}

/** A connection to a port or service in the iOS 17 tunnel. If the tunnel dies it gets an `error`, and no `end`. */
export function openTunnel(devicePort: DevicePort, options: TunnelOptions & Way): Promise<Duplex>;
/** A plain socket to a TCP port on a phone. It needs no pairing. */
export function openTunnel(devicePort: number, options?: TunnelOptions): Promise<Socket>;
export async function openTunnel(
  port: DevicePort,
  options: TunnelOptions & Partial<Way> = {},
): Promise<Duplex> {
  if (!usesTunnel(options)) return openUsbmuxPort(plainPort(port, options), options);
  if (typeof port !== "string") checkPort(port, "The device port");
  return (await import("./tunnel-ports.js")).connectInTunnel(port, options);
}

/** A relay by the way that `via` names. */
export function createRelay(options: RelayOptions<DevicePort> & Way): Relay<DevicePort>;
/** Starts listening at once, whether or not a phone is there. */
export function createRelay(options: RelayOptions): Relay;
export function createRelay(options: RelayOptions<DevicePort> & Partial<Way>): Relay<DevicePort> | Relay {
  if (!usesTunnel(options)) {
    const ports = options.ports.map((port) => ({ ...port, devicePort: plainPort(port.devicePort, options) }));
    return createUsbmuxRelay({ ...options, ports });
  }
  for (const { devicePort } of options.ports)
    if (typeof devicePort !== "string") checkPort(devicePort, "The device port");
  return new Relay(options, (host): Dialer<DevicePort> => {
    const throughUsbmux = options.via === "tunnel" && options.address === undefined && !options.discover;
    const findPhone = throughUsbmux ? followPhone(options, host) : undefined;
    const dialer = import("./tunnel-ports.js").then(({ dialInTunnel }) =>
      dialInTunnel(options, host, findPhone),
    );
    return async (port, client) => (await dialer)(port, client);
  });
}

function plainPort(port: DevicePort, { via, address, discover }: Partial<Way>): number {
  const searches = via !== undefined && (address !== undefined || discover);
  if (typeof port !== "string" && !searches) return port;
  const what =
    typeof port === "string" ? `A service's name, such as "${port}",` : "Looking for a phone on the network";
  throw new IbackupError("INVALID_ARGUMENT", `${what} works only for ports in the tunnel.`, {
    hint: "Go via tunnel or remote, or give a number for the port of a phone that usbmuxd lists.",
  });
}
