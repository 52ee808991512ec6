/** A whole number is written as an `int`, a bigint as a `long long` and a fraction as a `double`. */
export type AttributeValue = string | number | bigint | { url: string };
export type Attributes = Readonly<Record<string, AttributeValue>>;

export interface Run {
  text: string;
  attributes: Attributes;
}

const TAG = { int16: 0x81, int32: 0x82, float: 0x83, new: 0x84, nil: 0x85, end: 0x86, int64: 0x87 } as const;
const FIRST_REFERENCE = -110;
const HEADER = "\x04\x0bstreamtyped\x81\xe8\x03";

const CLASSES = {
  NSObject: { version: 0, parent: undefined },
  NSAttributedString: { version: 0, parent: "NSObject" },
  NSString: { version: 1, parent: "NSObject" },
  NSDictionary: { version: 0, parent: "NSObject" },
  NSURL: { version: 0, parent: "NSObject" },
  NSValue: { version: 0, parent: "NSObject" },
  NSNumber: { version: 0, parent: "NSValue" },
} as const;
type ClassName = keyof typeof CLASSES;

/** An `attributedBody`. A plain string becomes one run of part 0. */
export function encodeAttributedBody(body: string | readonly Run[]): Buffer {
  const runs = typeof body === "string" ? [{ text: body, attributes: inPart(0) }] : body;
  return new Encoder().attributedString(runs.filter((run) => run.text !== ""));
}

/** The attributes of a run in the given part (bubble) of its message. */
export function inPart(index: number, attributes: Attributes = {}): Attributes {
  return { ...attributes, __kIMMessagePartAttributeName: index };
}

class Encoder {
  /** A character for each byte, which is much faster to build than many small buffers. */
  #bytes = HEADER;
  readonly #strings = new Map<string, number>();
  /** Objects, classes and C strings share one numbering. */
  readonly #slots = new Map<string, number>();
  #slotCount = 0;

  attributedString(runs: readonly Run[]): Buffer {
    const dictionaries = new Map<Attributes, number>();
    this.#object("NSAttributedString", undefined, () => {
      this.#value(runs.map((run) => run.text).join(""));
      for (const { text, attributes } of runs) {
        const known = dictionaries.get(attributes);
        if (!known) dictionaries.set(attributes, dictionaries.size + 1);
        this.#shared("iI");
        this.#integer(known ?? dictionaries.size);
        this.#integer(text.length);
        if (!known) this.#dictionary(attributes);
      }
    });
    return Buffer.from(this.#bytes, "latin1");
  }

  #dictionary(attributes: Attributes): void {
    this.#object("NSDictionary", undefined, () => {
      const entries = Object.entries(attributes);
      this.#shared("i");
      this.#integer(entries.length);
      for (const [key, value] of entries) {
        this.#value(key);
        this.#value(value);
      }
    });
  }

  #value(value: AttributeValue): void {
    if (typeof value === "string") {
      this.#object("NSString", `string ${value}`, () => {
        this.#shared("+");
        this.#raw(value);
      });
    } else if (typeof value === "object") {
      this.#object("NSURL", undefined, () => {
        this.#shared("c");
        this.#byte(0);
        this.#value(value.url);
      });
    } else this.#number(value);
  }

  #number(value: number | bigint): void {
    const type = typeof value === "bigint" ? "q" : Number.isInteger(value) ? "i" : "d";
    this.#object("NSNumber", `number ${type} ${value}`, () => {
      this.#shared("*");
      if (this.#isNew(`type ${type}`)) this.#shared(type);
      this.#shared(type);
      if (type === "d") this.#wide(TAG.float, 8, (bytes) => bytes.writeDoubleLE(Number(value)));
      else this.#integer(value);
    });
  }

  /** A group of one object. Objects with the same `identity` are written once. */
  #object(name: ClassName, identity: string | undefined, writeContent: () => void): void {
    this.#shared("@");
    if (!this.#isNew(identity)) return;
    this.#class(name);
    writeContent();
    this.#byte(TAG.end);
  }

  #class(name: ClassName | undefined): void {
    if (!name) this.#byte(TAG.nil);
    else if (this.#isNew(name)) {
      this.#shared(name);
      this.#integer(CLASSES[name].version);
      this.#class(CLASSES[name].parent);
    }
  }

  /** Writes a reference to what was written before, or else takes a slot for what follows. */
  #isNew(identity: string | undefined): boolean {
    const slot = identity === undefined ? undefined : this.#slots.get(identity);
    if (slot !== undefined) {
      this.#integer(slot + FIRST_REFERENCE);
      return false;
    }
    if (identity !== undefined) this.#slots.set(identity, this.#slotCount);
    this.#slotCount++;
    this.#byte(TAG.new);
    return true;
  }

  #shared(text: string): void {
    const index = this.#strings.get(text);
    if (index !== undefined) this.#integer(index + FIRST_REFERENCE);
    else {
      this.#strings.set(text, this.#strings.size);
      this.#byte(TAG.new);
      this.#raw(text);
    }
  }

  #raw(text: string): void {
    const length = Buffer.byteLength(text);
    this.#integer(length);
    this.#bytes += length === text.length ? text : Buffer.from(text).toString("latin1");
  }

  #byte(value: number): void {
    this.#bytes += String.fromCharCode(value);
  }

  #integer(value: number | bigint): void {
    const number = Number(value);
    if (number >= FIRST_REFERENCE && number < 128) this.#byte(number & 0xff);
    else if (Math.abs(number) < 2 ** 15) this.#wide(TAG.int16, 2, (bytes) => bytes.writeInt16LE(number));
    else if (Math.abs(number) < 2 ** 31) this.#wide(TAG.int32, 4, (bytes) => bytes.writeInt32LE(number));
    else this.#wide(TAG.int64, 8, (bytes) => bytes.writeBigInt64LE(BigInt(value)));
  }

  #wide(tag: number, size: number, fill: (bytes: Buffer) => void): void {
    const bytes = Buffer.alloc(size);
    fill(bytes);
    this.#byte(tag);
    this.#bytes += bytes.toString("latin1");
  }
}
