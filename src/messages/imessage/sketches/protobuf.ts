import { PbfReader } from "pbf";
import { IbackupError } from "../../../core/errors.js";

const WIRE_TYPE = { varint: 0, fixed64: 1, bytes: 2, fixed32: 5 } as const;

export function malformedSketch(reason: string): IbackupError {
  return new IbackupError("MALFORMED_DATA", `A sketch is malformed: ${reason}.`);
}

/** The fields of one protobuf message, by number. One that is absent is 0 or empty. */
export class Fields {
  readonly #values = new Map<number, number | Buffer>();

  constructor(bytes: Buffer) {
    const reader = new PbfReader(bytes);
    try {
      reader.readFields((field) => {
        const start = reader.pos;
        this.#values.set(field, readValue(reader));
        if (reader.pos <= start || reader.pos > bytes.length)
          throw new RangeError("A field overruns the data.");
      }, undefined);
    } catch {
      throw malformedSketch("it is not a whole protobuf message");
    }
  }

  number(field: number): number {
    const value = this.#values.get(field);
    return typeof value === "number" && Number.isFinite(value) ? value : 0;
  }

  bytes(field: number): Buffer {
    const value = this.#values.get(field);
    return Buffer.isBuffer(value) ? value : Buffer.alloc(0);
  }

  nested(field: number): Fields {
    return new Fields(this.bytes(field));
  }
}

/** In sketches every 32-bit field that we read is a float. */
function readValue(reader: PbfReader): number | Buffer {
  switch (reader.type) {
    case WIRE_TYPE.varint:
      return reader.readVarint();
    case WIRE_TYPE.fixed64:
      return reader.readFixed64();
    case WIRE_TYPE.fixed32:
      return reader.readFloat();
    case WIRE_TYPE.bytes:
      return Buffer.from(reader.readBytes());
    default:
      throw new RangeError("A field has an unknown wire type.");
  }
}
