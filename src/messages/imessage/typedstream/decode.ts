import { Cursor, malformed, TAG } from "./cursor.js";
import { BUILDERS, type Builder, type Value } from "./foundation.js";

const SIGNATURE = Buffer.from("\x04\x0bstreamtyped", "latin1");
/** Real messages reach 10. */
const MAX_DEPTH = 64;
/** References are signed numbers that start here. */
const FIRST_REFERENCE = -110;
const ARRAY_TYPE = /^\[(\d+)(.)\]$/;

class ArchivedClass {
  build: Builder | undefined;
}

/** Decodes what NSArchiver wrote, as in a message's `attributedBody`. Throws MALFORMED_DATA. */
export function decodeTypedstream(bytes: Buffer): Value {
  for (let i = 0; i < SIGNATURE.length; i++) {
    if (bytes[i] !== SIGNATURE[i]) throw malformed("it lacks the signature");
  }
  return new Decoder(new Cursor(bytes, SIGNATURE.length)).root();
}

class Decoder {
  readonly #cursor: Cursor;
  readonly #strings: string[] = [];
  /** Objects, classes and C strings share one numbering. */
  readonly #objects: (Value | ArchivedClass)[] = [];

  constructor(cursor: Cursor) {
    this.#cursor = cursor;
  }

  root(): Value {
    const fields: Value[] = [];
    this.#cursor.integer(true); // The version of the system that wrote it.
    this.#group(fields, 0);
    return fields[0] ?? null;
  }

  /** A string of types, and a value for each. */
  #group(fields: Value[], depth: number): void {
    const types = this.#sharedString();
    if (!types) throw malformed("a value has no type");
    const array = types[0] === "[" ? ARRAY_TYPE.exec(types) : null;
    if (!array) {
      for (let i = 0; i < types.length; i++) fields.push(this.#value(types[i], depth));
      return;
    }
    const [, count, type] = array;
    if (type === "c" || type === "C") fields.push(this.#cursor.bytes(Number(count)));
    else for (let i = Number(count); i > 0; i--) fields.push(this.#value(type, depth));
  }

  /** Every type takes at least one byte, so the work is bounded by the size of the input. */
  #value(type: string | undefined, depth: number): Value {
    const cursor = this.#cursor;
    switch (type) {
      case "@":
        return this.#object(depth + 1);
      case "+":
        return cursor.takes(TAG.nil) ? null : cursor.string(false);
      case "i":
      case "q":
      case "s":
      case "l":
        return cursor.integer(true);
      case "I":
      case "Q":
      case "S":
      case "L":
        return cursor.integer(false);
      case "*":
        return this.#cString();
      case "c":
        return (cursor.byte() << 24) >> 24;
      case "C":
      case "B":
        return cursor.byte();
      case "f":
      case "d":
        return cursor.float(type === "f" ? 4 : 8);
      case "%":
      case ":":
        return this.#sharedString();
      case "#":
        this.#class(depth + 1);
        return null;
      default:
        throw malformed("a value has an unknown type");
    }
  }

  #object(depth: number): Value {
    if (this.#cursor.takes(TAG.nil)) return null;
    if (!this.#cursor.takes(TAG.new)) return this.#knownValue();
    // The slot is null until the object is whole, so there can be no cycles.
    const slot = this.#objects.push(null) - 1;
    const build = this.#class(depth);
    const fields: Value[] = [];
    while (!this.#cursor.takes(TAG.end)) this.#group(fields, depth);
    const object = build ? build(fields) : fields;
    this.#objects[slot] = object;
    return object;
  }

  /** Reads a class with its superclasses, and gives the builder of the nearest one that is known. */
  #class(depth: number): Builder | undefined {
    if (depth > MAX_DEPTH) throw malformed(`it is nested deeper than ${MAX_DEPTH} levels`);
    if (this.#cursor.takes(TAG.nil)) return undefined;
    if (!this.#cursor.takes(TAG.new)) {
      const known = this.#referenceInto(this.#objects);
      if (known instanceof ArchivedClass) return known.build;
      throw malformed("an object stands where a class should");
    }
    const name = this.#sharedString() ?? "";
    this.#cursor.integer(true); // The version of the class.
    const archived = new ArchivedClass();
    this.#objects.push(archived);
    const inherited = this.#class(depth + 1);
    archived.build = BUILDERS.get(name) ?? inherited;
    return archived.build;
  }

  #cString(): Value {
    if (this.#cursor.takes(TAG.nil)) return null;
    if (!this.#cursor.takes(TAG.new)) return this.#knownValue();
    const text = this.#sharedString();
    this.#objects.push(text);
    return text;
  }

  #sharedString(): string | null {
    if (this.#cursor.takes(TAG.nil)) return null;
    if (!this.#cursor.takes(TAG.new)) return this.#referenceInto(this.#strings);
    const text = this.#cursor.string(true);
    this.#strings.push(text);
    return text;
  }

  #knownValue(): Value {
    const known = this.#referenceInto(this.#objects);
    if (known instanceof ArchivedClass) throw malformed("a class stands where an object should");
    return known;
  }

  #referenceInto<Entry>(table: readonly Entry[]): Entry {
    const entry = table[this.#cursor.integer(true) - FIRST_REFERENCE];
    if (entry === undefined) throw malformed("a reference points at nothing");
    return entry;
  }
}
