import { Cursor } from "../cursor.js";

type Scalar = null | boolean | number | bigint | string | Buffer;
export type OpackValue = Scalar | OpackValue[] | { [key: string]: OpackValue };

const MAX_BYTES = 64 * 1024;
const MAX_DEPTH = 32;
const TAG = {
  true: 0x01,
  false: 0x02,
  end: 0x03,
  null: 0x04,
  uuid: 0x05,
  smallInteger: 0x08,
  integer: 0x30,
  float: 0x35,
  double: 0x36,
  string: 0x40,
  data: 0x70,
  repeat: 0xa0,
  array: 0xd0,
  dictionary: 0xe0,
} as const;
/** A tag holds a length up to this. The two tags after those are followed by a u8 and a u16. */
const MAX_INLINE = 32;
/** In place of a count: the items run to an end marker. */
const OPEN_ENDED = 15;

/** Writes the one shape that pairing sends. */
export function encodeOpack(fields: Readonly<Record<string, string | Buffer>>): Buffer {
  const entries = Object.entries(fields);
  const count = Math.min(entries.length, OPEN_ENDED);
  const end = count === OPEN_ENDED ? [Buffer.of(TAG.end)] : [];
  return Buffer.concat([Buffer.of(TAG.dictionary + count), ...entries.flat().map(encodeBytes), ...end]);
}

function encodeBytes(value: string | Buffer): Buffer {
  const base = typeof value === "string" ? TAG.string : TAG.data;
  const bytes = Buffer.from(value);
  if (bytes.length <= MAX_INLINE) return Buffer.concat([Buffer.of(base + bytes.length), bytes]);
  const width = bytes.length > 0xff ? 2 : 1;
  const head = Buffer.alloc(1 + width, base + MAX_INLINE + width);
  head.writeUIntLE(bytes.length, 1, width);
  return Buffer.concat([head, bytes]);
}

export function decodeOpack(bytes: Buffer): OpackValue {
  const cursor = new Cursor(bytes, "OPACK");
  if (bytes.length > MAX_BYTES) cursor.fail("it is over the limit of 64 KiB");
  const value = decodeValue(cursor, new Map(), 1);
  cursor.finish();
  return value;
}

/** `seen` holds the distinct scalars so far by their encoding, since a later tag may repeat one. */
function decodeValue(cursor: Cursor, seen: Map<string, Scalar>, depth: number): OpackValue {
  const before = cursor.rest;
  const tag = cursor.uint(1);
  if (tag >= TAG.repeat && tag <= TAG.repeat + MAX_INLINE)
    return [...seen.values()][tag - TAG.repeat] ?? cursor.fail("it repeats a value that it has not given");
  if (tag < TAG.array || tag > TAG.dictionary + OPEN_ENDED) {
    const scalar = decodeScalar(cursor, tag);
    const length = before.length - cursor.rest.length;
    if (length > 1 && seen.size <= MAX_INLINE) seen.set(before.toString("latin1", 0, length), scalar);
    return scalar;
  }
  if (depth > MAX_DEPTH) cursor.fail(`it is nested deeper than ${MAX_DEPTH} levels`);
  const next = (): OpackValue => decodeValue(cursor, seen, depth + 1);
  if (tag < TAG.dictionary) return decodeItems(cursor, tag - TAG.array, next);
  const entry = (): [string, OpackValue] => {
    const key = next();
    return typeof key === "object"
      ? cursor.fail("a key is neither text nor a number")
      : [String(key), next()];
  };
  return Object.fromEntries(decodeItems(cursor, tag - TAG.dictionary, entry));
}

function decodeItems<Item>(cursor: Cursor, count: number, next: () => Item): Item[] {
  if (count < OPEN_ENDED) return Array.from({ length: count }, next);
  const items: Item[] = [];
  while (cursor.rest[0] !== TAG.end) items.push(next());
  cursor.take(1);
  return items;
}

function decodeScalar(cursor: Cursor, tag: number): Scalar {
  if (tag === TAG.true || tag === TAG.false) return tag === TAG.true;
  if (tag === TAG.null) return null;
  if (tag === TAG.uuid) return cursor.take(16);
  if (tag >= TAG.smallInteger && tag < TAG.integer) return tag - TAG.smallInteger;
  if (tag >= TAG.integer && tag < TAG.integer + 3) return cursor.uint(2 ** (tag - TAG.integer));
  if (tag === TAG.integer + 3) return cursor.take(8).readBigUInt64LE();
  if (tag === TAG.float) return cursor.take(4).readFloatLE();
  if (tag === TAG.double) return cursor.take(8).readDoubleLE();
  const base = tag < TAG.data ? TAG.string : TAG.data;
  const size = tag - base;
  if (size < 0 || size > MAX_INLINE + 2) cursor.fail(`the tag 0x${tag.toString(16)} is not supported`);
  const bytes = cursor.take(size <= MAX_INLINE ? size : cursor.uint(size - MAX_INLINE));
  return base === TAG.string ? bytes.toString() : bytes;
}
