import { Breach, type Channel } from "../wire/channel.js";

/** The frames of the tunnel's handshake and of remote pairing: a word, a 16-bit length, JSON. */
export async function readJson(channel: Channel, magic: string): Promise<unknown> {
  const header = await channel.reader.read(magic.length + 2);
  if (header.toString("latin1", 0, magic.length) !== magic) throw new Breach(`a frame lacks ${magic}`);
  const body = await channel.reader.read(header.readUInt16BE(magic.length));
  return parseJson(body);
}

export function jsonFrame(magic: string, value: unknown): Buffer {
  const body = Buffer.from(JSON.stringify(value));
  return Buffer.concat([Buffer.from(magic), Buffer.of(body.length >> 8, body.length & 0xff), body]);
}

export function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    throw new Breach("a message is not JSON");
  }
}

/** What lies under these keys, if anything does. */
export function at(value: unknown, ...keys: string[]): unknown {
  return keys.reduce((parent, key) => (isObject(parent) ? parent[key] : undefined), value);
}

export const firstKey = (value: unknown): string | undefined =>
  isObject(value) ? Object.keys(value)[0] : undefined;

export function bytesAt(value: unknown, ...keys: string[]): Buffer {
  const text = at(value, ...keys);
  if (typeof text !== "string") throw new Breach(`a message lacks ${keys.join(".")}`);
  return Buffer.from(text, "base64");
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null;
