import { protocolError } from "../core/sockets.js";

/** Reads through bytes that came from the device, and never past their end. */
export class Cursor {
  readonly #bytes: Buffer;
  readonly #format: string;
  #at = 0;

  /** `format` names the data in errors. */
  constructor(bytes: Buffer, format: string) {
    this.#bytes = bytes;
    this.#format = format;
  }

  get rest(): Buffer {
    return this.#bytes.subarray(this.#at);
  }

  get done(): boolean {
    return this.#at === this.#bytes.length;
  }

  take(length: number): Buffer {
    if (length < 0 || length > this.#bytes.length - this.#at) this.fail("it is cut short");
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  /** A little-endian unsigned number. */
  uint(width: number): number {
    return this.take(width).readUIntLE(0, width);
  }

  finish(): void {
    if (!this.done) this.fail("bytes follow its end");
  }

  fail(problem: string): never {
    throw protocolError(`The device sent bad ${this.#format} data: ${problem}.`);
  }
}
