import { IPV6_HEADER_SIZE } from "./ipv6.js";

export const FLAG = { fin: 0x01, syn: 0x02, reset: 0x04, push: 0x08, ack: 0x10 } as const;
export const NO_BYTES: Buffer = Buffer.alloc(0);
export const TCP_HEADER_SIZE = 20;

const TCP = 6;
const HOP_LIMIT = 64;
const OPTION = { end: 0, padding: 1, maxSegment: 2, windowShift: 3 } as const;
const MAX_WINDOW_SHIFT = 14;

/** What a SYN says about its sender. */
export interface SynOptions {
  maxSegment?: number;
  windowShift?: number;
}

export interface Segment {
  sourcePort: number;
  destinationPort: number;
  sequence: number;
  ack: number;
  flags: number;
  window: number;
  options?: SynOptions | undefined;
  payload: Buffer;
}

/** How far `to` lies ahead of `from`, among sequence numbers that wrap at 2^32. */
export const distance = (from: number, to: number): number => (to - from) | 0;

/** A whole IPv6 packet. `addresses` holds the source's 16 bytes and then the destination's. */
export function encodePacket(addresses: Buffer, segment: Segment): Buffer {
  const { options, payload } = segment;
  const headerSize = TCP_HEADER_SIZE + (options ? 8 : 0);
  const packet = Buffer.allocUnsafe(IPV6_HEADER_SIZE + headerSize + payload.length);
  const tcp = packet.subarray(IPV6_HEADER_SIZE);
  packet.writeUInt32BE(0x6000_0000, 0);
  packet.writeUInt16BE(tcp.length, 4);
  packet[6] = TCP;
  packet[7] = HOP_LIMIT;
  packet.set(addresses, 8);
  tcp.writeUInt16BE(segment.sourcePort, 0);
  tcp.writeUInt16BE(segment.destinationPort, 2);
  tcp.writeUInt32BE(segment.sequence >>> 0, 4);
  tcp.writeUInt32BE(segment.ack >>> 0, 8);
  tcp[12] = headerSize << 2;
  tcp[13] = segment.flags;
  tcp.writeUInt16BE(segment.window, 14);
  tcp.writeUInt32BE(0, 16);
  if (options) {
    const { maxSegment = 0, windowShift = 0 } = options;
    tcp.set([OPTION.maxSegment, 4, maxSegment >> 8, maxSegment & 0xff], 20);
    tcp.set([OPTION.padding, OPTION.windowShift, 3, windowShift], 24);
  }
  tcp.set(payload, headerSize);
  tcp.writeUInt16LE(checksum(addresses, tcp), 16);
  return packet;
}

/** Gives nothing for another protocol, other addresses or a damaged segment, as any host ignores those. */
export function decodePacket(addresses: Buffer, header: Buffer, tcp: Buffer): Segment | undefined {
  if (header[6] !== TCP || addresses.compare(header, 8) !== 0 || tcp.length < TCP_HEADER_SIZE)
    return undefined;
  const headerSize = (tcp.readUInt8(12) >> 4) * 4;
  if (headerSize < TCP_HEADER_SIZE || headerSize > tcp.length || checksum(addresses, tcp) !== 0)
    return undefined;
  const flags = tcp.readUInt8(13);
  return {
    sourcePort: tcp.readUInt16BE(0),
    destinationPort: tcp.readUInt16BE(2),
    sequence: tcp.readUInt32BE(4),
    ack: tcp.readUInt32BE(8),
    flags,
    window: tcp.readUInt16BE(14),
    options: flags & FLAG.syn ? decodeOptions(tcp.subarray(TCP_HEADER_SIZE, headerSize)) : undefined,
    payload: tcp.subarray(headerSize),
  };
}

function decodeOptions(bytes: Buffer): SynOptions {
  const options: SynOptions = {};
  for (let at = 0; at < bytes.length && bytes[at] !== OPTION.end; ) {
    const kind = bytes[at];
    const length = kind === OPTION.padding ? 1 : (bytes[at + 1] ?? 0);
    if (length === 0 || at + length > bytes.length) break;
    if (kind === OPTION.maxSegment && length === 4) options.maxSegment = bytes.readUInt16BE(at + 2);
    if (kind === OPTION.windowShift && length === 3)
      options.windowShift = Math.min(bytes.readUInt8(at + 2), MAX_WINDOW_SHIFT);
    at += length;
  }
  return options;
}

/** The Internet checksum with the IPv6 pseudo-header. Summing little-endian words gives it byte-swapped. */
function checksum(addresses: Buffer, tcp: Buffer): number {
  let sum =
    sumOfWords(addresses) + sumOfWords(tcp) + (TCP << 8) + ((tcp.length & 0xff) << 8) + (tcp.length >> 8);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return sum ^ 0xffff;
}

function sumOfWords(bytes: Buffer): number {
  const { length } = bytes;
  const view = new DataView(bytes.buffer, bytes.byteOffset, length);
  let wrapped = 0;
  let high = 0;
  let at = 0;
  for (; at + 16 <= length; at += 16) {
    const a = view.getInt32(at, true);
    const b = view.getInt32(at + 4, true);
    const c = view.getInt32(at + 8, true);
    const d = view.getInt32(at + 12, true);
    wrapped = (wrapped + a + b + c + d) | 0;
    high = (high + (a >>> 16) + (b >>> 16) + (c >>> 16) + (d >>> 16)) | 0;
  }
  // The low halves are what the high ones leave of the whole. In 65,535 bytes neither sum passes 30 bits.
  let sum = high + ((wrapped - (high << 16)) | 0);
  for (; at < length; at++) sum += view.getUint8(at) << (at & 1 ? 8 : 0);
  return sum;
}
