import { Breach } from "../../wire/channel.js";

export const IP_HEADER = 40;
/** IPv6 and TCP, without options. */
export const HEADERS = 60;
export const FLAG = { fin: 1, syn: 2, reset: 4, push: 8, ack: 16 } as const;
export const NOTHING: Buffer = Buffer.alloc(0);

const TCP = 6;
const OPTION = { end: 0, padding: 1, mss: 2, scale: 3 } as const;

export interface Segment {
  sourcePort: number;
  port: number;
  sequence: number;
  ack: number;
  flags: number;
  window: number;
  payload: Buffer;
  /** Options, which only a SYN has. */
  mss?: number | undefined;
  scale?: number | undefined;
}

/** How far `a` lies after `b`, on the circle of sequence numbers. */
export const distance = (a: number, b: number): number => (a - b) | 0;

/** The sequence numbers that a segment takes up. */
export const spanOf = ({ payload, flags }: Pick<Segment, "payload" | "flags">): number =>
  payload.length + (flags & FLAG.syn ? 1 : 0) + (flags & FLAG.fin ? 1 : 0);

/** Puts a segment's packet into `target`, and gives where it ends. `route` is the source and then the destination. */
export function writePacket(target: Buffer, offset: number, route: Buffer, segment: Segment): number {
  const { mss, scale, payload } = segment;
  const options = [
    ...(mss === undefined ? [] : [OPTION.mss, 4, mss >> 8, mss & 0xff]),
    ...(scale === undefined ? [] : [OPTION.padding, OPTION.scale, 3, scale]),
  ];
  const start = HEADERS + options.length;
  const bytes = target.subarray(offset, offset + start + payload.length);
  const length = bytes.length - IP_HEADER;
  bytes.writeUInt32BE(0x6000_0000, 0);
  bytes.writeUInt16BE(length, 4);
  bytes[6] = TCP;
  bytes[7] = 64;
  bytes.set(route, 8);
  bytes.writeUInt16BE(segment.sourcePort, 40);
  bytes.writeUInt16BE(segment.port, 42);
  bytes.writeUInt32BE(segment.sequence, 44);
  bytes.writeUInt32BE(segment.ack, 48);
  bytes[52] = (start - IP_HEADER) << 2;
  bytes[53] = segment.flags;
  bytes.writeUInt16BE(segment.window, 54);
  bytes.writeUInt32BE(0, 56);
  bytes.set(options, HEADERS);
  bytes.set(payload, start);
  bytes.writeUInt16LE(checksum(length, sum(bytes, 8)), 56);
  return offset + bytes.length;
}

/** The segment in a packet, or nothing if that is not TCP along `route`. */
export function segmentIn(packet: Buffer, route: Buffer): Segment | undefined {
  if (packet[6] !== TCP || route.compare(packet, 8, IP_HEADER) !== 0) return undefined;
  const start = IP_HEADER + ((packet[52] ?? 0) >> 4) * 4;
  if (start < HEADERS || start > packet.length) throw new Breach("a TCP header has a wrong length");
  if (checksum(packet.length - IP_HEADER, sum(packet, 8)) !== 0) throw new Breach("a TCP checksum is wrong");
  const segment: Segment = {
    sourcePort: packet.readUInt16BE(40),
    port: packet.readUInt16BE(42),
    sequence: packet.readUInt32BE(44),
    ack: packet.readUInt32BE(48),
    flags: packet.readUInt8(53),
    window: packet.readUInt16BE(54),
    payload: packet.subarray(start),
  };
  for (let offset = HEADERS; offset < start && packet[offset] !== OPTION.end; ) {
    const kind = packet[offset];
    const length = kind === OPTION.padding ? 1 : (packet[offset + 1] ?? 0);
    if (length === 0 || offset + length > start) throw new Breach("a TCP option has a wrong length");
    if (kind === OPTION.mss && length === 4) segment.mss = packet.readUInt16BE(offset + 2);
    if (kind === OPTION.scale && length === 3) segment.scale = Math.min(packet.readUInt8(offset + 2), 14);
    offset += length;
  }
  return segment;
}

/** A packet with no content, to all nodes of the link. */
export function strayPacket(source: Buffer): Buffer {
  const allNodes = Buffer.from("ff020000000000000000000000000001", "hex");
  return Buffer.concat([Buffer.from("6000000000003b01", "hex"), source, allNodes]);
}

/** The Internet checksum is the same in either byte order, so words are added as the processor holds them. */
function sum(bytes: Buffer, from: number): number {
  const { length } = bytes;
  const view = new DataView(bytes.buffer, bytes.byteOffset, length);
  let total = 0;
  let offset = from;
  for (; offset + 16 <= length; offset += 16) {
    total +=
      view.getUint32(offset, true) +
      view.getUint32(offset + 4, true) +
      (view.getUint32(offset + 8, true) + view.getUint32(offset + 12, true));
  }
  for (; offset < length; offset++) total += view.getUint8(offset) << (offset & 1 ? 8 : 0);
  return total;
}

/** Adds the rest of the pseudo-header to a sum that has the addresses, and gives the result little-endian. */
function checksum(length: number, total: number): number {
  const folded = (total + (length + TCP) * 256) % 0xffff;
  return folded === 0 ? 0 : 0xffff - folded;
}
