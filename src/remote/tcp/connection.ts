import { Duplex } from "node:stream";
import { IbackupError } from "../../core/errors.js";
import { Receiver } from "./receiver.js";
import { distance, FLAG, NO_BYTES, type Segment } from "./segment.js";
import { type Callback, Sender } from "./sender.js";

/** The most that one connection keeps for a slow reader. */
export const RECEIVE_WINDOW = 4 * 1024 * 1024;
const WINDOW_SHIFT = 7;
const UNSCALED_WINDOW = 0xffff;
const DEFAULT_MAX_SEGMENT = 1220;

export interface ConnectionLink {
  localPort: number;
  remotePort: number;
  firstSequence: number;
  maxSegment: number;
  /** Gives the packet that it made. */
  send(segment: Segment): Buffer;
}

/** One outgoing TCP connection. It emits `connect`, and ends only on the phone's FIN: all else is an error. */
export class Connection extends Duplex {
  readonly #link: ConnectionLink;
  readonly #sender: Sender;
  #receiver: Receiver | undefined;
  #ourShift = 0;
  #theirShift = 0;
  #announcedWindow = 0;
  #ackDue: NodeJS.Immediate | undefined;
  #wasReset = false;

  constructor(link: ConnectionLink) {
    super({ allowHalfOpen: false, readableHighWaterMark: 16 * 1024 });
    this.#link = link;
    const giveUp = (): void => void this.destroy(lost("The device stopped answering in the tunnel."));
    this.#sender = new Sender({ transmit: this.#transmit, giveUp }, link.firstSequence);
    this.#sender.open();
  }

  receive(segment: Segment): void {
    if (this.destroyed) return;
    const receiver = this.#receiver;
    if (!receiver) {
      this.#receiveAnswer(segment);
      return;
    }
    const { flags, sequence, payload } = segment;
    const offset = distance(receiver.ack, sequence);
    if (flags & FLAG.reset) {
      const over = receiver.complete && this.writableFinished;
      if (!over && offset >= -1 && offset <= RECEIVE_WINDOW)
        this.#onReset(lost("The device reset a connection."));
    } else if (flags & FLAG.syn) this.#acknowledge();
    else if (flags & FLAG.ack) {
      const isLast = (flags & FLAG.fin) !== 0;
      const isBare = payload.length === 0 && !isLast;
      if (isBare) {
        // A keep-alive or a window probe.
        if (offset < 0) this.#acknowledgeSoon();
      } else if (receiver.accept(sequence, payload, isLast) && !isLast) this.#acknowledgeSoon();
      else this.#acknowledge();
      if (!this.destroyed) this.#sender.onAck(segment.ack, segment.window << this.#theirShift, isBare);
    }
  }

  /** An old sequence number draws an ACK from a phone that is still there. */
  probe(): void {
    if (this.#receiver && !this.destroyed) this.#transmit(this.#sender.oldSequence, FLAG.ack, NO_BYTES);
  }

  override _read(): void {
    this.#receiver?.resume();
    const window = this.#receiver?.window ?? 0;
    if (window > 2 * this.#announcedWindow) this.#acknowledgeSoon();
  }

  override _writev(writes: { chunk: Buffer }[], callback: Callback): void {
    const chunks = writes.map(({ chunk }) => chunk);
    this.#sender.write(chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks), callback);
  }

  override _final(callback: Callback): void {
    this.#sender.finish(callback);
  }

  override _destroy(error: Error | null, callback: Callback): void {
    const orderly = this.writableFinished && !error;
    if (this.#receiver && !orderly && !this.#wasReset)
      this.#transmit(this.#sender.sequence, FLAG.reset | FLAG.ack, NO_BYTES);
    clearImmediate(this.#ackDue);
    this.#sender.stop(error ?? lost("The connection was closed."));
    callback(error);
  }

  #receiveAnswer({ flags, sequence, ack, window, options = {} }: Segment): void {
    if (!(flags & FLAG.ack) || ack !== this.#sender.sequence) return;
    if (flags & FLAG.reset) {
      const message = `Nothing listens on port ${this.#link.remotePort} in the tunnel.`;
      const hint = "`ibackup services` lists what the device offers. Its ports differ from tunnel to tunnel.";
      this.#onReset(new IbackupError("CONNECTION_REFUSED", message, { hint }));
    } else if (flags & FLAG.syn) {
      const scaled = options.windowShift !== undefined;
      this.#ourShift = scaled ? WINDOW_SHIFT : 0;
      this.#theirShift = options.windowShift ?? 0;
      const capacity = scaled ? RECEIVE_WINDOW : UNSCALED_WINDOW;
      this.#receiver = new Receiver(sequence + 1, capacity, (bytes) => this.push(bytes));
      this.#sender.limitSegments(Math.min(options.maxSegment ?? DEFAULT_MAX_SEGMENT, this.#link.maxSegment));
      this.#sender.onAck(ack, window, false);
      this.#acknowledge();
      this.emit("connect");
    }
  }

  #onReset(error: IbackupError): void {
    this.#wasReset = true;
    this.destroy(error);
  }

  /** One ACK for all that was read together. The phone holds the end of a reply until it comes. */
  #acknowledgeSoon(): void {
    this.#ackDue ??= setImmediate(() => this.#acknowledge());
  }

  #acknowledge(): void {
    if (!this.destroyed) this.#transmit(this.#sender.sequence, FLAG.ack, NO_BYTES);
  }

  readonly #transmit = (sequence: number, flags: number, payload: Buffer): Buffer => {
    clearImmediate(this.#ackDue);
    this.#ackDue = undefined;
    const { localPort, remotePort, maxSegment } = this.#link;
    this.#announcedWindow = this.#receiver?.window ?? UNSCALED_WINDOW;
    const packet = this.#link.send({
      sourcePort: localPort,
      destinationPort: remotePort,
      sequence,
      ack: this.#receiver?.ack ?? 0,
      flags,
      window: this.#announcedWindow >> this.#ourShift,
      options: flags & FLAG.syn ? { maxSegment, windowShift: WINDOW_SHIFT } : undefined,
      payload,
    });
    return packet.subarray(packet.length - payload.length);
  };
}

function lost(message: string): IbackupError {
  return new IbackupError("CONNECTION_LOST", message, {
    hint: "Check the cable or the Wi-Fi, then try again.",
  });
}
