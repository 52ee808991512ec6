import { distance, FLAG, NO_BYTES } from "./segment.js";

/** Phones lose larger packets under load. */
const MAX_SEGMENT_BYTES = 1340;
const MAX_BYTES_IN_FLIGHT = 256 * 1024;
const MIN_TIMEOUT_MS = 200;
const MAX_TIMEOUT_MS = 10_000;
/** With the doubling of the timeout, about 40 seconds. */
const MAX_UNANSWERED = 8;
const DUPLICATES_BEFORE_RESEND = 3;

export type Callback = (error?: Error | null) => void;

export interface SenderLink {
  /** Gives the packet's own copy of the payload. */
  transmit(sequence: number, flags: number, payload: Buffer): Buffer;
  giveUp(): void;
}

interface Sent {
  start: number;
  end: number;
  flags: number;
  payload: Buffer;
  sentAt: number;
}

/**
 * The sending half of a connection. The carrier is reliable, but the phone drops packets behind it.
 * Positions count from the SYN and never wrap; only what goes on the wire does.
 */
export class Sender {
  readonly #link: SenderLink;
  readonly #first: number;
  readonly #flight: Sent[] = [];
  #acked = 0;
  #next = 0;
  #windowEnd = 0;
  #segmentBytes = MAX_SEGMENT_BYTES;
  #unsent = NO_BYTES;
  #onTaken: Callback | undefined;
  #onFinished: Callback | undefined;
  #duplicates = 0;
  /** Until this is acknowledged, an ACK that stops short of it shows the next loss. */
  #recoverUntil = 0;
  #roundTripMs = 0;
  #backOffs = 0;
  #unanswered = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(link: SenderLink, firstSequence: number) {
    this.#link = link;
    this.#first = firstSequence;
  }

  get sequence(): number {
    return (this.#first + this.#next) >>> 0;
  }

  /** One that the phone has already acknowledged. */
  get oldSequence(): number {
    return this.#first + this.#acked - 1;
  }

  open(): void {
    this.#send(FLAG.syn, NO_BYTES);
    this.#restartTimer();
  }

  limitSegments(bytes: number): void {
    this.#segmentBytes = Math.max(1, Math.min(this.#segmentBytes, bytes));
  }

  /** One write at a time. `onTaken` is called when its memory is free again. */
  write(bytes: Buffer, onTaken: Callback): void {
    this.#unsent = bytes;
    this.#onTaken = onTaken;
    this.#pump();
  }

  /** `onFinished` is called when the phone has everything. */
  finish(onFinished: Callback): void {
    this.#onFinished = onFinished;
    this.#send(FLAG.fin | FLAG.ack, NO_BYTES);
    this.#pump();
  }

  onAck(ack: number, window: number, isBare: boolean): void {
    const position = this.#acked + distance(this.#first + this.#acked, ack);
    if (position < this.#acked || position > this.#next) return;
    this.#unanswered = 0;
    const widens = position + window > this.#windowEnd;
    if (widens) this.#windowEnd = position + window;
    if (position > this.#acked) this.#advance(position);
    else if (this.#flight.length === 0) {
      if (widens) this.#resetTimer();
    } else if (isBare && !widens && ++this.#duplicates === DUPLICATES_BEFORE_RESEND) {
      if (position >= this.#recoverUntil) this.#recover();
    }
    this.#pump();
  }

  /** Fails whoever waits, so that no write hangs on a closed connection. */
  stop(error: Error): void {
    const waiting = this.#onTaken ?? this.#onFinished;
    this.#resetTimer();
    this.#flight.length = 0;
    this.#unsent = NO_BYTES;
    this.#onTaken = this.#onFinished = undefined;
    waiting?.(error);
  }

  #advance(position: number): void {
    this.#acked = position;
    this.#duplicates = 0;
    const waiting = this.#flight.findIndex(({ end }) => end > position);
    const newest = this.#flight.splice(0, waiting < 0 ? this.#flight.length : waiting).at(-1);
    // A segment that was sent twice, or waited behind one, says nothing about the round trip.
    if (newest && newest.start >= this.#recoverUntil)
      this.#roundTripMs += (performance.now() - newest.sentAt - this.#roundTripMs) / 8;
    this.#resetTimer();
    if (position < this.#recoverUntil) this.#resendOldest();
    if (!newest || !(newest.flags & FLAG.fin)) return;
    const onFinished = this.#onFinished;
    this.#onFinished = undefined;
    onFinished?.();
  }

  #pump(): void {
    while (this.#unsent.length > 0) {
      const room = Math.min(this.#windowEnd, this.#acked + MAX_BYTES_IN_FLIGHT) - this.#next;
      const wanted = Math.min(this.#unsent.length, this.#segmentBytes);
      if (room <= 0 || (room < wanted && this.#flight.length > 0)) break;
      const payload = this.#unsent.subarray(0, Math.min(wanted, room));
      this.#unsent = this.#unsent.subarray(payload.length);
      this.#send(this.#unsent.length === 0 ? FLAG.ack | FLAG.push : FLAG.ack, payload);
    }
    if (!this.#timer && (this.#flight.length > 0 || this.#unsent.length > 0)) this.#restartTimer();
    if (this.#unsent.length > 0) return;
    const onTaken = this.#onTaken;
    this.#onTaken = undefined;
    onTaken?.();
  }

  #send(flags: number, bytes: Buffer): void {
    const start = this.#next;
    this.#next += flags & (FLAG.syn | FLAG.fin) ? 1 : bytes.length;
    const payload = this.#link.transmit(this.#first + start, flags, bytes);
    this.#flight.push({ start, end: this.#next, flags, payload, sentAt: performance.now() });
  }

  #recover(): void {
    this.#recoverUntil = this.#next;
    this.#resendOldest();
  }

  #resendOldest(): void {
    const oldest = this.#flight[0];
    if (oldest) this.#link.transmit(this.#first + oldest.start, oldest.flags, oldest.payload);
  }

  #resetTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#backOffs = 0;
  }

  #restartTimer(): void {
    const timeout = Math.max(MIN_TIMEOUT_MS, 3 * this.#roundTripMs) * 2 ** this.#backOffs;
    this.#timer = setTimeout(this.#onTimeout, Math.min(timeout, MAX_TIMEOUT_MS));
  }

  readonly #onTimeout = (): void => {
    if (++this.#unanswered > MAX_UNANSWERED) {
      this.#link.giveUp();
      return;
    }
    this.#backOffs++;
    this.#restartTimer();
    if (this.#flight.length > 0) this.#recover();
    // The window is shut, and word of its opening may be lost. An old sequence number draws a new ACK.
    else this.#link.transmit(this.oldSequence, FLAG.ack, NO_BYTES);
  };
}
