const TRAILER_BYTES = 32;
const KIND = { integer: 0x1, data: 0x4, ascii: 0x5, uid: 0x8, array: 0xa, dict: 0xd } as const;
const LONG_COUNT = 0xf;

/**
 * Picks single values out of a binary plist without decoding the rest, which is ten times faster where a
 * million small plists are read. Objects are named by their number. Anything unexpected throws a RangeError.
 */
export class BinaryPlistView {
  readonly top: number;
  readonly #bytes: Buffer;
  readonly #offsetSize: number;
  readonly #referenceSize: number;
  readonly #objectCount: number;
  readonly #tableStart: number;
  /** Where the body of the object that `#open` last looked at starts. */
  #body = 0;

  constructor(bytes: Buffer) {
    const trailer = bytes.length - TRAILER_BYTES;
    this.#bytes = bytes;
    this.#offsetSize = this.#unsigned(trailer + 6, 1);
    this.#referenceSize = this.#unsigned(trailer + 7, 1);
    this.#objectCount = this.#unsigned(trailer + 8, 8);
    this.top = this.#unsigned(trailer + 16, 8);
    this.#tableStart = this.#unsigned(trailer + 24, 8);
    if (this.#offsetSize === 0 || this.#referenceSize === 0) throw unexpected();
  }

  /** The values that a dictionary has for some ASCII keys, in the order of `keys`. */
  values(dict: number, keys: readonly string[]): (number | undefined)[] {
    const count = this.#open(dict, KIND.dict);
    const start = this.#body;
    const found: (number | undefined)[] = [];
    for (let i = 0; i < count; i++) {
      const length = this.#open(this.#reference(start, i), KIND.ascii);
      const index = keys.findIndex((key) => key.length === length && this.#bodyIs(key));
      if (index >= 0) found[index] = this.#reference(start, count + i);
    }
    return found;
  }

  item(array: number, index: number): number {
    if (index >= this.#open(array, KIND.array)) throw unexpected();
    return this.#reference(this.#body, index);
  }

  isDict(object: number): boolean {
    return this.#kindOf(object) === KIND.dict;
  }

  uid(object: number): number {
    const size = this.#open(object, KIND.uid) + 1;
    return this.#unsigned(this.#body, size);
  }

  /** Only those from 0 to 2^53. */
  integer(object: number): number {
    const size = 2 ** this.#open(object, KIND.integer);
    const value = this.#unsigned(this.#body, size);
    if (!Number.isSafeInteger(value)) throw unexpected();
    return value;
  }

  data(object: number): Buffer {
    const length = this.#open(object, KIND.data);
    if (this.#body + length > this.#bytes.length) throw unexpected();
    return this.#bytes.subarray(this.#body, this.#body + length);
  }

  /** Checks an object's kind and gives the count in its marker. */
  #open(object: number, kind: number): number {
    const offset = this.#offsetOf(object);
    const marker = this.#unsigned(offset, 1);
    if (marker >> 4 !== kind) throw unexpected();
    this.#body = offset + 1;
    if ((marker & 0xf) !== LONG_COUNT) return marker & 0xf;
    const size = 2 ** (this.#unsigned(offset + 1, 1) & 0xf);
    this.#body = offset + 2 + size;
    return this.#unsigned(offset + 2, size);
  }

  #kindOf(object: number): number {
    return this.#unsigned(this.#offsetOf(object), 1) >> 4;
  }

  #offsetOf(object: number): number {
    if (object >= this.#objectCount) throw unexpected();
    return this.#unsigned(this.#tableStart + object * this.#offsetSize, this.#offsetSize);
  }

  #reference(start: number, index: number): number {
    return this.#unsigned(start + index * this.#referenceSize, this.#referenceSize);
  }

  #bodyIs(text: string): boolean {
    for (let i = 0; i < text.length; i++)
      if (this.#bytes[this.#body + i] !== text.charCodeAt(i)) return false;
    return true;
  }

  #unsigned(offset: number, size: number): number {
    if (offset < 0 || offset + size > this.#bytes.length) throw unexpected();
    let value = 0;
    for (let i = 0; i < size; i++) value = value * 256 + (this.#bytes[offset + i] ?? 0);
    return value;
  }
}

const unexpected = (): RangeError => new RangeError("The binary plist does not have the expected form.");
