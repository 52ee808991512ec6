import type { RemoteDevice } from "../device.js";
import { distance, FLAG, NOTHING, type Segment, spanOf } from "./packets.js";

/** Every connection that sends more than a few bytes crosses the end of the sequence numbers. */
const FIRST_SEQUENCE = 2 ** 32 - 1000;
const MAX_IN_FLIGHT = 2 * 1024 * 1024;
/** A write is done once no more than this waits for the window. */
const MAX_UNSENT = 256 * 1024;
const FIRST_TIMEOUT_MS = 200;
const LAST_TIMEOUT_MS = 1600;

export type Outgoing = Pick<Segment, "sequence" | "flags" | "payload">;

/** The sending half of a TCP connection. It begins with its SYN. */
export class Sender {
  next = FIRST_SEQUENCE;
  readonly #phone: RemoteDevice;
  readonly #mss: number;
  readonly #transmit: (segment: Outgoing) => void;
  readonly #unsent: Buffer[] = [];
  readonly #flight: Outgoing[] = [];
  #unsentBytes = 0;
  #acknowledged = FIRST_SEQUENCE;
  #window = 0;
  #duplicates = 0;
  /** While set, each acknowledgement short of this shows another lost segment. */
  #recoverTo: number | undefined;
  #fin: "unwanted" | "wanted" | "sent" = "unwanted";
  #onRoom: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #timeoutMs = FIRST_TIMEOUT_MS;

  constructor(phone: RemoteDevice, mss: number, transmit: (segment: Outgoing) => void) {
    this.#phone = phone;
    this.#mss = mss;
    this.#transmit = transmit;
  }

  /** Whether the host has acknowledged the FIN. */
  get finished(): boolean {
    return this.#fin === "sent" && this.#flight.length === 0;
  }

  start(): void {
    this.#launch(FLAG.syn, NOTHING);
    this.#pump();
  }

  write(bytes: Buffer, done: () => void): void {
    // The writer may use its buffer again as soon as it is called back.
    if (bytes.length > 0) this.#unsent.push(Buffer.from(bytes));
    this.#unsentBytes += bytes.length;
    this.#onRoom = done;
    this.#pump();
  }

  end(): void {
    if (this.#fin === "unwanted") this.#fin = "wanted";
    this.#pump();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#unsent.length = this.#flight.length = this.#unsentBytes = 0;
    this.#fin = "sent";
    this.#release();
  }

  /** `bare` says that the segment carried nothing else. */
  onAck(ack: number, window: number, bare: boolean): void {
    const gained = distance(ack, this.#acknowledged);
    if (gained < 0) return;
    const before = this.#window;
    this.#window = window;
    if (gained > 0) this.#advance(ack);
    else if (before === 0 && window > 0) this.resend();
    else if (bare && window > 0 && window <= before && this.#flight.length > 0 && ++this.#duplicates === 3)
      this.#recover();
    this.#pump();
  }

  resend(): void {
    const [oldest] = this.#flight;
    if (!oldest) return;
    this.#phone.remote.seen.retransmissions++;
    this.#transmit(oldest);
  }

  #advance(ack: number): void {
    this.#acknowledged = ack;
    this.#duplicates = 0;
    const open = this.#flight.findIndex((sent) => distance(sent.sequence + spanOf(sent), ack) > 0);
    this.#flight.splice(0, open < 0 ? this.#flight.length : open);
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#timeoutMs = FIRST_TIMEOUT_MS;
    if (this.#recoverTo !== undefined && distance(this.#recoverTo, ack) > 0) this.resend();
    else this.#recoverTo = undefined;
  }

  #recover(): void {
    this.#recoverTo = this.next;
    this.resend();
  }

  #pump(): void {
    while (this.#unsentBytes > 0) {
      const room = Math.min(this.#window, MAX_IN_FLIGHT) - distance(this.next, this.#acknowledged);
      const size = Math.min(room, this.#mss, this.#unsentBytes);
      const held = size < this.#mss && this.#flight.length > 0 && this.#phone.settings.holdsLastSegment;
      if (size <= 0 || held) break;
      this.#launch(size === this.#unsentBytes ? FLAG.push : 0, this.#take(size));
    }
    if (this.#fin === "wanted" && this.#unsentBytes === 0) {
      this.#fin = "sent";
      this.#launch(FLAG.fin, NOTHING);
    }
    if (this.#flight.length > 0 || this.#unsentBytes > 0)
      this.#timer ??= setTimeout(this.#onTimeout, this.#timeoutMs).unref();
    if (this.#unsentBytes <= MAX_UNSENT) this.#release();
  }

  #release(): void {
    const done = this.#onRoom;
    this.#onRoom = undefined;
    done?.();
  }

  readonly #onTimeout = (): void => {
    this.#timer = undefined;
    this.#timeoutMs = Math.min(this.#timeoutMs * 2, LAST_TIMEOUT_MS);
    if (this.#flight.length > 0) {
      this.#recover();
    } else {
      // As BSD does, it probes a closed window with one byte.
      this.#phone.remote.seen.windowProbes++;
      this.#launch(0, this.#take(1));
    }
    this.#pump();
  };

  #launch(flags: number, payload: Buffer): void {
    const segment = { sequence: this.next, flags, payload };
    this.next = (this.next + spanOf(segment)) >>> 0;
    this.#flight.push(segment);
    this.#transmit(segment);
  }

  #take(size: number): Buffer {
    this.#unsentBytes -= size;
    const parts: Buffer[] = [];
    for (let missing = size; missing > 0; ) {
      const chunk = this.#unsent[0] ?? NOTHING;
      parts.push(chunk.subarray(0, missing));
      if (chunk.length > missing) this.#unsent[0] = chunk.subarray(missing);
      else this.#unsent.shift();
      missing -= chunk.length;
    }
    return parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts);
  }
}
