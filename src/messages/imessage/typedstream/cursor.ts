import { IbackupError } from "../../../core/errors.js";

/** A head byte from 0x80 to 0x91 is a tag; any other is a small integer. */
export const TAG = {
  int16: 0x81,
  int32: 0x82,
  float: 0x83,
  new: 0x84,
  nil: 0x85,
  end: 0x86,
  int64: 0x87,
} as const;
const FIRST_TAG = 0x80;
const LAST_TAG = 0x91;

const MAX_NAME_BYTES = 64;
/** Class names, types and keys recur in every blob, and comparing them is far cheaper than decoding them. */
const recentNames: string[] = new Array(1024).fill("");

export function malformed(reason: string): IbackupError {
  return new IbackupError("MALFORMED_DATA", `A typedstream is malformed: ${reason}.`);
}

/** Reads the numbers and strings of a typedstream, never past its end. */
export class Cursor {
  readonly #bytes: Buffer;
  #at: number;

  constructor(bytes: Buffer, start: number) {
    this.#bytes = bytes;
    this.#at = start;
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  byte(): number {
    return this.#bytes[this.#advance(1)] as number;
  }

  /** Steps over the next byte if it is this tag. */
  takes(tag: number): boolean {
    if (this.#bytes[this.#at] !== tag) return false;
    this.#at++;
    return true;
  }

  /** Beyond 2^53 it is rounded. */
  integer(signed: boolean): number {
    const head = this.byte();
    if (head < FIRST_TAG) return head;
    if (head > LAST_TAG) return signed ? head - 256 : head;
    if (head === TAG.int64) {
      const at = this.#advance(8);
      return Number(signed ? this.#bytes.readBigInt64LE(at) : this.#bytes.readBigUInt64LE(at));
    }
    if (head !== TAG.int16 && head !== TAG.int32) throw malformed(`tag ${head} stands where a number should`);
    const width = head === TAG.int16 ? 2 : 4;
    const at = this.#advance(width);
    return signed ? this.#bytes.readIntLE(at, width) : this.#bytes.readUIntLE(at, width);
  }

  float(width: 4 | 8): number {
    if (!this.takes(TAG.float)) return this.integer(true);
    const at = this.#advance(width);
    return width === 4 ? this.#bytes.readFloatLE(at) : this.#bytes.readDoubleLE(at);
  }

  bytes(length: number): Buffer {
    return this.#bytes.subarray(this.#advance(length), this.#at);
  }

  /** A length and that many bytes of UTF-8. `isName` says that it is likely to recur. */
  string(isName: boolean): string {
    const bytes = this.#bytes;
    const length = this.integer(false);
    const start = this.#advance(length);
    const recurs = (isName || bytes[start] === 0x5f) && length > 0 && length <= MAX_NAME_BYTES;
    if (!recurs) return bytes.toString("utf8", start, this.#at);

    const slot =
      (length * 131 + (bytes[start + (length >> 2)] as number) * 31 + (bytes[this.#at - 1] as number)) & 1023;
    const recent = recentNames[slot] as string;
    let same = recent.length === length;
    for (let i = 0; same && i < length; i++) same = recent.charCodeAt(i) === bytes[start + i];
    if (same) return recent;
    const name = bytes.toString("utf8", start, this.#at);
    // As many characters as bytes: ASCII, or replacement characters, which equal no byte.
    if (name.length === length) recentNames[slot] = name;
    return name;
  }

  #advance(count: number): number {
    const at = this.#at;
    if (count < 0 || at + count > this.#bytes.length) {
      throw malformed(`it needs ${count} more bytes and has ${this.remaining}`);
    }
    this.#at = at + count;
    return at;
  }
}
