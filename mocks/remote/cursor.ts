import { Breach } from "../wire/channel.js";

/** Reads through bytes from the host, and never past their end. */
export class Cursor {
  rest: Buffer;
  readonly #what: string;

  constructor(bytes: Buffer, what: string) {
    this.rest = bytes;
    this.#what = what;
  }

  take(length: number): Buffer {
    if (length > this.rest.length) throw new Breach(`${this.#what} is cut short`);
    const taken = this.rest.subarray(0, length);
    this.rest = this.rest.subarray(length);
    return taken;
  }

  /** Little-endian. */
  number(width: number): number {
    return this.take(width).readUIntLE(0, width);
  }

  finish(): void {
    if (this.rest.length > 0) throw new Breach(`${this.#what} has bytes left over`);
  }
}
