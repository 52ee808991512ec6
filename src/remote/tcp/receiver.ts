import { Backlog } from "./backlog.js";
import { distance } from "./segment.js";

const MAX_EARLY_SEGMENTS = 4096;

/** The receiving half of a connection: puts segments in order, and keeps what the reader is not ready for. */
export class Receiver {
  readonly #first: number;
  readonly #capacity: number;
  readonly #push: (bytes: Buffer | null) => boolean;
  readonly #backlog = new Backlog();
  /** Those behind a gap, in order. */
  readonly #early: { start: number; bytes: Buffer }[] = [];
  #earlyBytes = 0;
  #next = 0;
  #finAt: number | undefined;
  #readerWaits = true;
  #endTold = false;

  /** `push` is a stream's: it gives false when the reader has enough. */
  constructor(firstSequence: number, capacity: number, push: (bytes: Buffer | null) => boolean) {
    this.#first = firstSequence;
    this.#capacity = capacity;
    this.#push = push;
  }

  /** Whether everything up to the phone's FIN has come. */
  get complete(): boolean {
    return this.#next === this.#finAt;
  }

  get ack(): number {
    return this.#first + this.#next + (this.complete ? 1 : 0);
  }

  get window(): number {
    return this.#capacity - this.#backlog.length;
  }

  /** Gives false for a segment that is early, late or fills a gap, of which the phone must hear at once. */
  accept(sequence: number, payload: Buffer, isLast: boolean): boolean {
    const start = this.#next + distance(this.#first + this.#next, sequence);
    const end = start + payload.length;
    const limit = this.#finAt ?? this.#next + this.window;
    if (this.complete || end < this.#next || start > limit) return false;
    if (isLast && end <= limit) this.#finAt ??= end;
    const bytes = end > limit ? payload.subarray(0, limit - start) : payload;
    if (start > this.#next) {
      this.#keepEarly(start, bytes);
      return false;
    }
    const expected = start === this.#next && this.#early.length === 0;
    this.#deliver(start, bytes);
    for (let first = this.#early[0]; first && first.start <= this.#next; first = this.#early[0]) {
      this.#early.shift();
      this.#earlyBytes -= first.bytes.length;
      this.#deliver(first.start, first.bytes);
    }
    this.#tellEnd();
    return expected;
  }

  /** The reader wants more. */
  resume(): void {
    const block = this.#backlog.take();
    if (block) this.#push(block);
    else this.#readerWaits = true;
    this.#tellEnd();
  }

  #deliver(start: number, bytes: Buffer): void {
    const fresh = bytes.subarray(this.#next - start, (this.#finAt ?? Number.POSITIVE_INFINITY) - start);
    if (fresh.length === 0) return;
    this.#next += fresh.length;
    if (!this.#readerWaits) this.#backlog.add(fresh);
    else {
      // Cleared first, since the reader may ask for more from inside the push.
      this.#readerWaits = false;
      if (this.#push(fresh)) this.#readerWaits = true;
    }
  }

  #keepEarly(start: number, payload: Buffer): void {
    const full =
      this.#early.length >= MAX_EARLY_SEGMENTS || this.#earlyBytes + payload.length > this.#capacity;
    if (full || payload.length === 0) return;
    // A copy of its own, or it would keep alive all that was read together with it.
    const bytes = Buffer.allocUnsafeSlow(payload.length);
    this.#earlyBytes += payload.copy(bytes);
    this.#early.splice(this.#early.findLastIndex((other) => other.start <= start) + 1, 0, { start, bytes });
  }

  #tellEnd(): void {
    if (!this.complete || this.#backlog.length > 0 || this.#endTold) return;
    this.#endTold = true;
    this.#push(null);
  }
}
