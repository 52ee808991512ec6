import type { Duplex } from "node:stream";
import { TLSSocket } from "node:tls";
import { Breach } from "../../wire/channel.js";
import type { OpenTunnel, RemoteDevice, TunnelFault } from "../device.js";
import { Connection, type Link, refuse } from "./connection.js";
import { lossy } from "./lossy.js";
import { FLAG, HEADERS, IP_HEADER, NOTHING, type Segment, segmentIn, writePacket } from "./packets.js";

/** The size above which phones are reported to hold a TLS record back, or to lose a packet. */
const LARGE = 8192;
/** Closed connections are kept to answer a repeated FIN, until there are this many. */
const MAX_REMEMBERED = 1024;
/** The most that leaves in one write, so that the host works on one batch while the next is made. */
const BATCH = 128 * 1024;

export interface TunnelPlan {
  mtu: number;
  phoneAddress: Buffer;
  hostAddress: Buffer;
  /** What takes a connection to `port`, or nothing if the port is closed. */
  accept(port: number): ((socket: Duplex) => void) | undefined;
}

/** The packets on a tunnel's socket, and the TCP connections that they belong to. */
export class Tunnel implements OpenTunnel, Link {
  readonly mss: number;
  readonly send: (segment: Segment) => void;
  readonly #phone: RemoteDevice;
  readonly #socket: Duplex;
  readonly #plan: TunnelPlan;
  readonly #inward: Buffer;
  readonly #outward: Buffer;
  readonly #arrive: (packet: Buffer) => void;
  readonly #connections = new Map<number, Connection>();
  readonly #outgoing: Segment[] = [];
  readonly #batch = Buffer.allocUnsafeSlow(BATCH);
  #writing = false;
  #unread = NOTHING;
  #stalled = false;
  #sent = 0;

  constructor(phone: RemoteDevice, socket: Duplex, plan: TunnelPlan) {
    this.#phone = phone;
    this.#socket = socket;
    this.#plan = plan;
    this.mss = plan.mtu - HEADERS;
    this.#inward = Buffer.concat([plan.hostAddress, plan.phoneAddress]);
    this.#outward = Buffer.concat([plan.phoneAddress, plan.hostAddress]);
    this.send = lossy(phone, "ToHost", (segment) => this.#write(segment));
    this.#arrive = lossy(phone, "FromHost", (packet) => this.#onPacket(packet));
    socket.on("data", (record: Buffer) => this.#onRecord(record)).resume();
  }

  get openConnections(): number {
    return [...this.#connections.values()].filter(({ closed }) => !closed).length;
  }

  sabotage(how: TunnelFault): void {
    this.#stalled = true;
    if (how === "drop") this.#socket.destroy();
    if (how === "malformed") this.#socket.write(Buffer.alloc(HEADERS, 0x45));
  }

  close(): void {
    this.#stalled = true;
    for (const connection of this.#connections.values()) connection.abandon();
  }

  get #mute(): boolean {
    return this.#stalled || this.#phone.silence !== undefined;
  }

  /** Node hands over each TLS record by itself. */
  #onRecord(record: Buffer): void {
    const { settings, remote } = this.#phone;
    const { seen } = remote;
    this.#unread = this.#unread.length > 0 ? Buffer.concat([this.#unread, record]) : record;
    if (this.#socket instanceof TLSSocket) {
      seen.largestRecord = Math.max(seen.largestRecord, record.length);
      if (settings.holdsLargeRecords && record.length > LARGE) return;
    }
    while (this.#unread.length >= IP_HEADER) {
      const length = IP_HEADER + this.#unread.readUInt16BE(4);
      const isIpv6 = this.#unread.readUInt8() >> 4 === 6;
      if (!isIpv6 || length > this.#plan.mtu) {
        this.#phone.violate("tunnel", isIpv6 ? "a packet exceeds the MTU" : "a packet is not IPv6");
        this.#unread = NOTHING;
        this.sabotage("drop");
        return;
      }
      if (this.#unread.length < length) return;
      const packet = this.#unread.subarray(0, length);
      this.#unread = this.#unread.subarray(length);
      seen.largestPacket = Math.max(seen.largestPacket, length);
      if (settings.losesLargePackets && length > LARGE) seen.dropped++;
      else this.#arrive(packet);
    }
  }

  #onPacket(packet: Buffer): void {
    if (this.#mute) return;
    try {
      const segment = segmentIn(packet, this.#inward);
      if (segment) this.#onSegment(segment);
    } catch (error) {
      if (!(error instanceof Breach)) throw error;
      this.#phone.violate("tunnel", error.message);
    }
  }

  #onSegment(segment: Segment): void {
    const { seen } = this.#phone.remote;
    seen.largestSegment = Math.max(seen.largestSegment, segment.payload.length);
    const key = segment.sourcePort * 0x10000 + segment.port;
    const known = this.#connections.get(key);
    const opens = (segment.flags & (FLAG.syn | FLAG.ack | FLAG.reset)) === FLAG.syn;
    if (known && !(opens && known.closed)) known.receive(segment);
    else this.#open(key, segment, opens ? this.#plan.accept(segment.port) : undefined);
  }

  #open(key: number, segment: Segment, onOpen: ((socket: Duplex) => void) | undefined): void {
    if (!onOpen) {
      refuse(this, segment);
      return;
    }
    if (this.#connections.size >= MAX_REMEMBERED)
      for (const [old, { closed }] of this.#connections) if (closed) this.#connections.delete(old);
    this.#phone.remote.seen.connections++;
    this.#connections.set(key, new Connection(this.#phone, this, segment, onOpen));
  }

  #write(segment: Segment): void {
    if (this.#mute) return;
    this.#outgoing.push(segment);
    if (!this.#writing) process.nextTick(this.#flush);
    this.#writing = true;
  }

  readonly #flush = (): void => {
    const socket = this.#socket;
    const limit = this.#phone.settings.tunnelDiesAfter ?? Infinity;
    let filled = 0;
    for (let next = this.#outgoing[0]; next && this.#sent <= limit; next = this.#outgoing[0]) {
      if (filled + this.#plan.mtu > BATCH) break;
      this.#outgoing.shift();
      const end = writePacket(this.#batch, filled, this.#outward, next);
      this.#sent += end - filled;
      if (this.#sent <= limit) filled = end;
    }
    this.#writing = filled > 0 && socket.writable;
    if (this.#writing) socket.write(this.#batch.subarray(0, filled), this.#flush);
    else if (this.#sent > limit) {
      this.#stalled = true;
      socket.end(() => socket.destroy());
    }
  };
}
