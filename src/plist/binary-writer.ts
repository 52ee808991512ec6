import { APPLE_EPOCH_MS } from "./values.js";

const MAGIC = "bplist00";
const MARKER = { integer: 0x10, date: 0x33, ascii: 0x50, utf16: 0x60, array: 0xa0, dict: 0xd0 } as const;
const LONG_COUNT = 0x0f;
const WIDTH = 4;

/**
 * Writes a binary plist object by object, each call giving the reference to what it wrote. It is for
 * directory listings, which have a million entries and would take most of a backup's time as values.
 */
export class BinaryPlistWriter {
  #bytes = Buffer.allocUnsafe(16 * 1024);
  #at = this.#bytes.write(MAGIC, "latin1");
  readonly #offsets: number[] = [];

  string(text: string): number {
    const isAscii = Buffer.byteLength(text) === text.length;
    const ref = this.#begin(isAscii ? MARKER.ascii : MARKER.utf16, text.length, text.length * 2);
    if (isAscii) this.#at += this.#bytes.write(text, this.#at, "latin1");
    else this.#at += Buffer.from(text, "utf16le").swap16().copy(this.#bytes, this.#at);
    return ref;
  }

  /** Not negative. */
  integer(value: number): number {
    const ref = this.#begin(MARKER.integer | 3, 0, 8);
    this.#bytes.writeUInt32BE(Math.floor(value / 2 ** 32), this.#at);
    this.#at = this.#bytes.writeUInt32BE(value % 2 ** 32, this.#at + 4);
    return ref;
  }

  date(unixMs: number): number {
    const ref = this.#begin(MARKER.date, 0, 8);
    this.#at = this.#bytes.writeDoubleBE((unixMs - APPLE_EPOCH_MS) / 1000, this.#at);
    return ref;
  }

  array(items: readonly number[]): number {
    const ref = this.#begin(MARKER.array, items.length, items.length * WIDTH);
    this.#numbers(items);
    return ref;
  }

  dict(keys: readonly number[], values: readonly number[]): number {
    const ref = this.#begin(MARKER.dict, keys.length, keys.length * 2 * WIDTH);
    this.#numbers(keys);
    this.#numbers(values);
    return ref;
  }

  finish(top: number): Buffer {
    const tableStart = this.#at;
    this.#reserve(this.#offsets.length * WIDTH + 32);
    this.#numbers(this.#offsets);
    this.#numbers([0, (WIDTH << 8) | WIDTH, 0, this.#offsets.length, 0, top, 0, tableStart]);
    return this.#bytes.subarray(0, this.#at);
  }

  #begin(marker: number, count: number, size: number): number {
    this.#reserve(6 + size);
    this.#offsets.push(this.#at);
    this.#bytes[this.#at++] = marker | Math.min(count, LONG_COUNT);
    if (count >= LONG_COUNT) {
      this.#bytes[this.#at++] = MARKER.integer | 2;
      this.#at = this.#bytes.writeUInt32BE(count, this.#at);
    }
    return this.#offsets.length - 1;
  }

  #numbers(values: readonly number[]): void {
    for (const value of values) this.#at = this.#bytes.writeUInt32BE(value, this.#at);
  }

  #reserve(size: number): void {
    if (this.#at + size <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe((this.#at + size) * 2);
    this.#bytes.copy(larger, 0, 0, this.#at);
    this.#bytes = larger;
  }
}
