import { randomBytes } from "node:crypto";
import type { Duplex } from "node:stream";
import { IbackupError } from "../core/errors.js";
import { isPort, protocolError } from "../core/sockets.js";
import { asDict, asString } from "../plist/values.js";
import { dig } from "./json-frames.js";
import { XpcConnection } from "./xpc/connection.js";
import { Uuid } from "./xpc/values.js";

/** What lockdown's services have after their name in the tunnel. */
export const SHIM_SUFFIX = ".shim.remote";
const PROTOCOL_VERSION = 7n;
const VERSION_FLAGS = 0x0100_0000_0000_0006n;

/** The port of each service, which holds for one tunnel only. */
export type Directory = ReadonlyMap<string, number>;

/** Exchanges handshakes with the device's service directory, and leaves the connection served. */
export async function readDirectory(stream: Duplex): Promise<Directory> {
  const connection = await XpcConnection.open(stream);
  connection.send({
    MessageType: "Handshake",
    MessagingProtocolVersion: PROTOCOL_VERSION,
    UUID: new Uuid(randomBytes(16)),
    Properties: { RemoteXPCVersionFlags: VERSION_FLAGS, SensitivePropertiesVisible: true },
    Services: {},
  });
  for (;;) {
    const { body } = await connection.receive();
    if (body?.MessageType !== "Handshake") continue;
    connection.ignoreTheRest();
    return parseDirectory(body);
  }
}

export function parseDirectory(handshake: unknown): Directory {
  const services = asDict(dig(handshake, "Services"));
  if (!services) throw protocolError("The device's handshake lists no services.");
  const ports = Object.entries(services).map(([name, entry]) => {
    const port = asString(dig(entry, "Port")) ?? "";
    return [name, /^\d+$/.test(port) ? Number(port) : 0] as const;
  });
  return new Map(ports.filter(([, port]) => isPort(port)));
}

/** A service of lockdown may be named without its suffix. */
export function portOf(directory: Directory, name: string): number {
  const port = directory.get(name) ?? directory.get(name + SHIM_SUFFIX);
  if (port !== undefined) return port;
  throw new IbackupError("NO_SERVICE", `The device does not offer ${name} in the tunnel.`, {
    hint: "`ibackup services` lists what it offers.",
    details: { service: name },
  });
}
