import { PbfReader } from "pbf";
import { IbackupError } from "./errors.js";

const WIRE_TYPE = { varint: 0, fixed64: 1, bytes: 2, fixed32: 5 } as const;
const EMPTY: Buffer = Buffer.alloc(0);

type Value = number | Buffer;

/** The fields of one protobuf message, by number. One that is absent is 0 or empty; of several, the last counts. */
export class Fields {
  readonly #entries: [field: number, value: Value][] = [];

  /** Throws MALFORMED_DATA, as do the methods that read further into a field. */
  constructor(bytes: Buffer) {
    readWhole(bytes, (reader) => {
      const tag = reader.readVarint();
      this.#entries.push([Math.floor(tag / 8), readValue(reader, tag % 8, bytes)]);
    });
  }

  has(field: number): boolean {
    return this.#last(field) !== undefined;
  }

  number(field: number): number {
    const value = this.#last(field);
    return typeof value === "number" && Number.isFinite(value) ? value : 0;
  }

  bytes(field: number): Buffer {
    const value = this.#last(field);
    return Buffer.isBuffer(value) ? value : EMPTY;
  }

  text(field: number): string {
    return this.bytes(field).toString();
  }

  nested(field: number): Fields {
    return new Fields(this.bytes(field));
  }

  /** Each message of a repeated field. */
  repeated(field: number): Fields[] {
    return this.#all(field).flatMap((value) => (Buffer.isBuffer(value) ? new Fields(value) : []));
  }

  /** Each whole number of a repeated field, packed or not. */
  numbers(field: number): number[] {
    const numbers: number[] = [];
    for (const value of this.#all(field)) {
      if (Buffer.isBuffer(value)) readWhole(value, (reader) => numbers.push(reader.readVarint()));
      else if (Number.isInteger(value)) numbers.push(value);
    }
    return numbers;
  }

  #last(field: number): Value | undefined {
    return this.#entries.findLast(([number]) => number === field)?.[1];
  }

  #all(field: number): Value[] {
    return this.#entries.filter(([number]) => number === field).map(([, value]) => value);
  }
}

function readWhole(bytes: Buffer, readOne: (reader: PbfReader) => void): void {
  if (bytes.length === 0) return;
  const reader = new PbfReader(bytes);
  try {
    while (reader.pos < bytes.length) {
      const start = reader.pos;
      readOne(reader);
      if (!(reader.pos > start && reader.pos <= bytes.length))
        throw new RangeError("A field overruns the data.");
    }
  } catch (cause) {
    throw new IbackupError("MALFORMED_DATA", "The data is not a whole protobuf message.", { cause });
  }
}

/** Every 32-bit field that we read is a float. */
function readValue(reader: PbfReader, type: number, bytes: Buffer): Value {
  switch (type) {
    case WIRE_TYPE.varint:
      return reader.readVarint();
    case WIRE_TYPE.fixed64:
      return reader.readFixed64();
    case WIRE_TYPE.fixed32:
      return reader.readFloat();
    case WIRE_TYPE.bytes: {
      const length = reader.readVarint();
      if (length < 0) throw new RangeError("A field has a negative length.");
      reader.pos += length;
      return bytes.subarray(reader.pos - length, reader.pos);
    }
    default:
      throw new RangeError("A field has an unknown wire type.");
  }
}
