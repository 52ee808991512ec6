export const MARKER = {
  integer: 0x1,
  real: 0x2,
  date: 0x3,
  ascii: 0x5,
  utf16: 0x6,
  array: 0xa,
  dict: 0xd,
} as const;

/**
 * Looks into a binary plist without decoding it: to tell a real from an integer, and to read the
 * names of a long listing. Objects are named by their reference. Throws RangeError on bad offsets.
 */
export class BinaryView {
  readonly root: number;
  readonly #bytes: Buffer;
  readonly #offsetSize: number;
  readonly #refSize: number;
  readonly #table: number;
  /** Where the content of the object last opened starts. */
  #body = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#offsetSize = bytes.readUInt8(bytes.length - 26);
    this.#refSize = bytes.readUInt8(bytes.length - 25);
    this.root = bytes.readUInt32BE(bytes.length - 12);
    this.#table = bytes.readUInt32BE(bytes.length - 4);
  }

  marker(ref: number): number {
    return this.#bytes.readUInt8(this.#offset(ref)) >> 4;
  }

  /** The items of an array; of a dictionary, its keys and then its values. */
  children(ref: number): number[] {
    const marker = this.marker(ref);
    if (marker !== MARKER.array && marker !== MARKER.dict) return [];
    const count = this.#open(ref) * (marker === MARKER.dict ? 2 : 1);
    const refs: number[] = [];
    for (let i = 0; i < count; i++) refs.push(this.#integer(this.#body + i * this.#refSize, this.#refSize));
    return refs;
  }

  string(ref: number): string | undefined {
    const marker = this.marker(ref);
    if (marker !== MARKER.ascii && marker !== MARKER.utf16) return undefined;
    const count = this.#open(ref);
    if (marker === MARKER.ascii) return this.#bytes.toString("latin1", this.#body, this.#body + count);
    const units = Buffer.from(this.#bytes.subarray(this.#body, this.#body + count * 2));
    return units.swap16().toString("utf16le");
  }

  /** The low 32 bits of an integer, signed. */
  int32(ref: number): number {
    const offset = this.#offset(ref);
    return this.#integer(offset + 1, this.#widthAt(offset)) | 0;
  }

  #offset(ref: number): number {
    return this.#integer(this.#table + ref * this.#offsetSize, this.#offsetSize);
  }

  #open(ref: number): number {
    const offset = this.#offset(ref);
    const count = this.#bytes.readUInt8(offset) & 0xf;
    this.#body = offset + 1;
    if (count < 15) return count;
    const width = this.#widthAt(offset + 1);
    this.#body += 1 + width;
    return this.#integer(offset + 2, width);
  }

  #widthAt(offset: number): number {
    return 1 << (this.#bytes.readUInt8(offset) & 0xf);
  }

  #integer(offset: number, width: number): number {
    return width > 4 ? this.#bytes.readUInt32BE(offset + width - 4) : this.#bytes.readUIntBE(offset, width);
  }
}
