import { protocolError } from "../core/sockets.js";
import type { Channel } from "../lockdown/channel.js";
import { asDict } from "../plist/values.js";

/** The tunnel's greeting and remote pairing both frame JSON with a word and a u16 length. */
export type Magic = "CDTunnel" | "RPPairing";

export function sendJson(channel: Channel, magic: Magic, message: object): void {
  const body = Buffer.from(JSON.stringify(message));
  const length = Buffer.alloc(2);
  length.writeUInt16BE(body.length);
  channel.write(Buffer.concat([Buffer.from(magic), length, body]));
}

export async function receiveJson({ reader }: Channel, magic: Magic): Promise<unknown> {
  const header = await reader.read(magic.length + 2);
  if (header.toString("latin1", 0, magic.length) !== magic)
    throw protocolError(`The device does not speak ${magic} on this port.`);
  return parseJson(await reader.read(header.readUInt16BE(magic.length)));
}

export function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    // The parser's own message would quote the text, which may hold a key.
    throw protocolError("The device sent a message that is not JSON.");
  }
}

/** What lies at a path in nested dictionaries, if anything does. */
export function dig(value: unknown, ...path: string[]): unknown {
  return path.reduce((inner, key) => asDict(inner)?.[key], value);
}
