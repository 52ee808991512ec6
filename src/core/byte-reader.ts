import type { Readable } from "node:stream";
import { IbackupError } from "./errors.js";

/** The stream is paused while this much is buffered and nobody waits for more. */
const HIGH_WATER_MARK = 1024 * 1024;
const EMPTY = Buffer.alloc(0);

interface Waiter {
  length: number;
  resolve(): void;
  reject(error: Error): void;
}

/**
 * Reads exact lengths from a stream, however its bytes were split or merged.
 * One read waits at a time. Bytes that arrived before the stream ended stay readable.
 */
export class ByteReader {
  /** How long a read may wait without a single new byte. 0 waits for ever. */
  idleTimeoutMs: number;

  readonly #stream: Readable;
  readonly #peer: string;
  readonly #chunks: Buffer[] = [];
  #offset = 0;
  #available = 0;
  #waiter: Waiter | undefined;
  #timer: NodeJS.Timeout | undefined;
  #timerMs = 0;
  #failure: Error | undefined;

  /** `peer` names the other side in errors, such as "the phone". */
  constructor(stream: Readable, peer: string, idleTimeoutMs = 0) {
    this.#stream = stream;
    this.#peer = peer;
    this.idleTimeoutMs = idleTimeoutMs;
    stream.on("data", this.#onData).on("end", this.#onEnd).on("close", this.#onEnd);
    // Never removed: a socket without an error listener would crash the process.
    stream.on("error", this.#onEnd);
    if (stream.destroyed) this.#onEnd();
    else stream.resume();
  }

  /** Bytes that `take` can return without waiting. */
  get available(): number {
    return this.#available;
  }

  /** Waits until `length` bytes are available. */
  need(length: number): Promise<void> {
    if (this.#available >= length) return Promise.resolve();
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      this.#waiter = { length, resolve, reject };
      this.#armTimer();
      this.#stream.resume();
    });
  }

  async read(length: number): Promise<Buffer> {
    if (this.#available < length) await this.need(length);
    return this.take(length);
  }

  /** Takes exactly `length` available bytes; they are copied only if they span chunks. */
  take(length: number): Buffer {
    if (length > this.#available) throw new RangeError(`${length} bytes are not available`);
    const first = this.takeSome(length);
    if (first.length === length) return first;
    const joined = Buffer.allocUnsafe(length);
    let filled = first.copy(joined);
    while (filled < length) filled += this.takeSome(length - filled).copy(joined, filled);
    return joined;
  }

  /** Takes up to `limit` available bytes without copying. */
  takeSome(limit: number): Buffer {
    const chunk = this.#chunks[0];
    if (!chunk) return EMPTY;
    const start = this.#offset;
    const end = Math.min(chunk.length, start + limit);
    this.#available -= end - start;
    this.#offset = end < chunk.length ? end : 0;
    if (end === chunk.length) this.#chunks.shift();
    return end - start === chunk.length ? chunk : chunk.subarray(start, end);
  }

  /** Hands the stream back paused, with the unread bytes at its front. */
  release(): void {
    this.#stream.pause().off("data", this.#onData).off("end", this.#onEnd).off("close", this.#onEnd);
    clearTimeout(this.#timer);
    if (this.#available > 0 && !this.#stream.readableEnded) this.#stream.unshift(this.take(this.#available));
  }

  /** Fails the waiting read, and every later one, with `error`. */
  abort(error: Error): void {
    this.#chunks.length = 0;
    this.#offset = this.#available = 0;
    this.#fail(error);
  }

  readonly #onData = (chunk: Buffer): void => {
    if (this.#failure) return;
    this.#chunks.push(chunk);
    this.#available += chunk.length;
    const waiter = this.#waiter;
    if (!waiter) {
      if (this.#available >= HIGH_WATER_MARK) this.#stream.pause();
    } else if (this.#available >= waiter.length) {
      this.#waiter = undefined;
      waiter.resolve();
    } else {
      this.#timer?.refresh();
    }
  };

  readonly #onEnd = (cause?: unknown): void => {
    // A stream of our own making says itself why it ended.
    if (cause instanceof IbackupError) this.#fail(cause);
    this.#fail(
      new IbackupError("CONNECTION_LOST", `The connection to ${this.#peer} was lost.`, {
        hint: "Check the cable or the Wi-Fi, then try again.",
        cause: cause instanceof Error ? cause : undefined,
      }),
    );
  };

  #armTimer(): void {
    if (this.#timerMs === this.idleTimeoutMs) {
      this.#timer?.refresh();
      return;
    }
    clearTimeout(this.#timer);
    this.#timerMs = this.idleTimeoutMs;
    this.#timer = this.#timerMs > 0 ? setTimeout(this.#onIdle, this.#timerMs).unref() : undefined;
  }

  readonly #onIdle = (): void => {
    if (!this.#waiter) return;
    this.#fail(
      new IbackupError("TIMEOUT", `Nothing came from ${this.#peer} for ${this.#timerMs / 1000} seconds.`, {
        hint: "Check the cable or the Wi-Fi, unlock the phone, then try again.",
      }),
    );
  };

  #fail(error: Error): void {
    this.#failure ??= error;
    clearTimeout(this.#timer);
    this.#waiter?.reject(this.#failure);
    this.#waiter = undefined;
  }
}
