import { Duplex } from "node:stream";
import { Breach } from "../../wire/channel.js";
import type { RemoteDevice } from "../device.js";
import { distance, FLAG, NOTHING, type Segment, spanOf } from "./packets.js";
import { type Outgoing, Sender } from "./sender.js";

/** What IPv6 allows when a SYN names no size. */
const DEFAULT_MSS = 1220;
const MAX_PROBES = 5;

export interface Link {
  readonly mss: number;
  send(segment: Segment): void;
}

/** A TCP connection that the host has opened. Like a kernel's, it outlives its socket until all is delivered. */
export class Connection {
  readonly socket: Duplex;
  /** Over, by both FINs or a reset. */
  closed = false;
  readonly #phone: RemoteDevice;
  readonly #link: Link;
  readonly #syn: Segment;
  readonly #sender: Sender;
  readonly #capacity: number;
  readonly #scale: number;
  /** Segments that came before their turn, in order. */
  readonly #early: Segment[] = [];
  #onOpen: ((socket: Duplex) => void) | undefined;
  #expected: number;
  /** The furthest that the host was ever allowed to send. */
  #edge: number;
  #hostEnded = false;
  #wasReset = false;
  #owesAck = false;
  #keepAlive: NodeJS.Timeout | undefined;
  #probes = 0;

  constructor(phone: RemoteDevice, link: Link, syn: Segment, onOpen: (socket: Duplex) => void) {
    this.#phone = phone;
    this.#link = link;
    this.#syn = syn;
    this.#onOpen = onOpen;
    this.#capacity = phone.settings.tcpWindow;
    this.#scale = syn.scale === undefined ? 0 : Math.max(0, 16 - Math.clz32(this.#capacity));
    this.#edge = this.#expected = (syn.sequence + 1) >>> 0;
    this.#sender = new Sender(phone, Math.min(syn.mss || DEFAULT_MSS, link.mss), (sent) =>
      this.#transmit(sent),
    );
    this.socket = new Duplex({
      allowHalfOpen: false,
      readableHighWaterMark: Math.ceil(this.#capacity / 2),
      read: () => queueMicrotask(() => this.#announceRoom()),
      write: (chunk: Buffer, _, done) => this.#sender.write(chunk, done),
      final: (done) => {
        this.#sender.end();
        done();
      },
      destroy: (error, done) => {
        if (error && !this.closed) this.#reset();
        else this.#sender.end();
        done(error);
      },
    }).on("error", () => {});
    this.#sender.start();
  }

  receive(segment: Segment): void {
    if (this.#wasReset) refuse(this.#link, segment);
    else if (segment.flags & FLAG.reset) this.#onReset(segment);
    else if (!(segment.flags & FLAG.syn)) this.#onSegment(segment);
    else if (this.#onOpen) this.#sender.resend();
    else this.#acknowledge();
  }

  /** Ends it without a word to the host. */
  abandon(): void {
    this.#wasReset = true;
    this.socket.destroy();
    this.#close();
  }

  #onSegment(segment: Segment): void {
    const { flags, ack } = segment;
    if (!(flags & FLAG.ack)) throw new Breach("a segment lacks ACK");
    if (distance(ack, this.#sender.next) > 0)
      throw new Breach("bytes were acknowledged that were never sent");
    if (this.#probes > 0) this.#phone.remote.seen.keepAlivesAnswered++;
    this.#probes = 0;
    const { keepAliveMs } = this.#phone.settings;
    if (keepAliveMs !== undefined && !this.closed)
      this.#keepAlive = this.#keepAlive?.refresh() ?? setInterval(() => this.#probe(), keepAliveMs).unref();
    this.#sender.onAck(ack, segment.window * 2 ** (this.#syn.scale ?? 0), spanOf(segment) === 0);
    const onOpen = this.#onOpen;
    this.#onOpen = undefined;
    onOpen?.(this.socket);
    this.#accept(segment);
    if (this.#hostEnded && this.#sender.finished) this.#close();
  }

  #onReset({ sequence }: Segment): void {
    if (distance(sequence, this.#expected) >= 0 && distance(sequence, this.#edge) <= 1) this.abandon();
  }

  #accept(segment: Segment): void {
    const { sequence, payload } = segment;
    const ahead = distance(sequence, this.#expected);
    if (spanOf(segment) === 0) {
      // From before what is expected, it is a probe.
      if (ahead < 0) this.#acknowledge();
    } else if (distance(sequence + payload.length, this.#edge) > 0) {
      this.#acknowledge();
      if (payload.length > 1) throw new Breach("bytes were sent beyond the window");
    } else if (ahead > 0) {
      const before = this.#early.findLastIndex((held) => distance(held.sequence, sequence) <= 0);
      const twin = this.#early[before];
      if (twin?.sequence !== sequence || spanOf(twin) < spanOf(segment))
        this.#early.splice(before + 1, 0, segment);
      this.#acknowledge();
    } else if (this.socket.destroyed && this.#sender.finished && ahead + payload.length > 0) {
      this.#reset();
    } else {
      this.#acknowledgeSoon();
      for (let next: Segment | undefined = segment; next; next = this.#nextEarly()) this.#deliver(next);
    }
  }

  #nextEarly(): Segment | undefined {
    const [first] = this.#early;
    return first && distance(first.sequence, this.#expected) <= 0 ? this.#early.shift() : undefined;
  }

  #deliver(segment: Segment): void {
    const known = distance(this.#expected, segment.sequence);
    if (this.#hostEnded || known >= spanOf(segment)) return;
    this.#expected = (segment.sequence + spanOf(segment)) >>> 0;
    this.#hostEnded = (segment.flags & FLAG.fin) !== 0;
    if (this.socket.destroyed) return;
    if (known < segment.payload.length) this.socket.push(segment.payload.subarray(known));
    if (this.#hostEnded) this.socket.push(null);
  }

  get #room(): number {
    const unread = this.socket.destroyed ? 0 : this.socket.readableLength;
    return Math.min(Math.max(0, this.#capacity - unread) >> this.#scale, 0xffff) << this.#scale;
  }

  #announceRoom(): void {
    const promised = distance(this.#edge, this.#expected);
    if (!this.closed && this.#room > 2 * promised) this.#acknowledge();
  }

  /** One acknowledgement serves all the packets of a read. */
  #acknowledgeSoon(): void {
    if (this.#owesAck) return;
    this.#owesAck = true;
    queueMicrotask(() => this.#owesAck && this.#acknowledge());
  }

  #acknowledge(): void {
    this.#transmit({ sequence: this.#sender.next, flags: 0, payload: NOTHING });
  }

  #probe(): void {
    if (this.#phone.silence) return;
    if (this.#probes++ >= MAX_PROBES) this.#reset();
    else this.#transmit({ sequence: (this.#sender.next - 1) >>> 0, flags: 0, payload: NOTHING });
  }

  #reset(): void {
    this.#transmit({ sequence: this.#sender.next, flags: FLAG.reset, payload: NOTHING });
    this.abandon();
  }

  #transmit({ sequence, flags, payload }: Outgoing): void {
    if (this.#wasReset) return;
    const isSyn = (flags & FLAG.syn) !== 0;
    const room = isSyn ? Math.min(this.#capacity, 0xffff) : this.#room;
    if (distance(this.#expected + room, this.#edge) > 0) this.#edge = (this.#expected + room) >>> 0;
    this.#owesAck = false;
    this.#link.send({
      sourcePort: this.#syn.port,
      port: this.#syn.sourcePort,
      sequence,
      ack: this.#expected,
      flags: flags | FLAG.ack,
      window: isSyn ? room : room >> this.#scale,
      payload,
      mss: isSyn ? this.#link.mss : undefined,
      scale: isSyn && this.#syn.scale !== undefined ? this.#scale : undefined,
    });
  }

  #close(): void {
    this.closed = true;
    clearInterval(this.#keepAlive);
    this.#keepAlive = undefined;
    this.#sender.stop();
  }
}

/** Answers a segment that belongs to no connection. */
export function refuse(link: Link, segment: Segment): void {
  if (segment.flags & FLAG.reset) return;
  const acks = (segment.flags & FLAG.ack) !== 0;
  link.send({
    sourcePort: segment.port,
    port: segment.sourcePort,
    sequence: acks ? segment.ack : 0,
    ack: acks ? 0 : (segment.sequence + spanOf(segment)) >>> 0,
    flags: acks ? FLAG.reset : FLAG.reset | FLAG.ack,
    window: 0,
    payload: NOTHING,
  });
}
