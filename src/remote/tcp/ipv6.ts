import { isIPv6 } from "node:net";
import type { ByteReader } from "../../core/byte-reader.js";
import { protocolError } from "../../core/sockets.js";

export const IPV6_HEADER_SIZE = 40;

/** The 16 bytes of an address, or nothing if the text is none. */
export function parseIpv6(text: unknown): Buffer | undefined {
  if (typeof text !== "string" || !isIPv6(text) || /[.%]/.test(text)) return undefined;
  const [head = [], tail = []] = text.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, "0")).join(""), "hex");
}

/** Hands over packets that follow each other with nothing between them. It ends only by throwing. */
export async function readPackets(
  reader: ByteReader,
  onPacket: (header: Buffer, payload: Buffer) => void,
): Promise<never> {
  for (;;) {
    if (reader.available < IPV6_HEADER_SIZE) await reader.need(IPV6_HEADER_SIZE);
    const header = reader.take(IPV6_HEADER_SIZE);
    if (header.readUInt8(0) >> 4 !== 6) throw protocolError("The tunnel carried something that is not IPv6.");
    const length = header.readUInt16BE(4);
    if (reader.available < length) await reader.need(length);
    onPacket(header, reader.take(length));
  }
}
