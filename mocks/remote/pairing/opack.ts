import { Breach } from "../../wire/channel.js";
import { Cursor } from "../cursor.js";

const TAG = { end: 0x03, string: 0x40, data: 0x70, repeat: 0xa0, array: 0xd0, dictionary: 0xe0 } as const;
const MAX_INLINE = 32;
const OPEN_ENDED = 15;
const MAX_DEPTH = 32;

export type OpackValue =
  null | boolean | number | string | Buffer | OpackValue[] | Map<OpackValue, OpackValue>;

/** Writes the one shape that a device sends: a small dictionary of strings and data. */
export function encodeOpack(fields: Record<string, string | Buffer>, withRepeats = false): Buffer {
  const written: Buffer[] = [];
  const items = Object.entries(fields)
    .flat()
    .map((value) => {
      const bytes = encodeScalar(value);
      const earlier = written.findIndex((other) => other.equals(bytes));
      if (earlier < 0 && bytes.length > 1) written.push(bytes);
      return withRepeats && earlier >= 0 ? Buffer.of(TAG.repeat + earlier) : bytes;
    });
  return Buffer.concat([Buffer.of(TAG.dictionary + items.length / 2), ...items]);
}

function encodeScalar(value: string | Buffer): Buffer {
  const [base, bytes] = typeof value === "string" ? [TAG.string, Buffer.from(value)] : [TAG.data, value];
  const { length } = bytes;
  const lengthBytes = length <= MAX_INLINE ? [] : length <= 0xff ? [length] : [length & 0xff, length >> 8];
  return Buffer.concat([
    Buffer.of(base + Math.min(length, MAX_INLINE) + lengthBytes.length, ...lengthBytes),
    bytes,
  ]);
}

/** Back references are refused: peers disagree on them, so a host must not write any. */
export function decodeOpack(bytes: Buffer): OpackValue {
  const cursor = new Cursor(bytes, "an OPACK value");
  const value = decode(cursor, 0);
  cursor.finish();
  return value;
}

function decode(cursor: Cursor, depth: number): OpackValue {
  if (depth > MAX_DEPTH) throw new Breach("OPACK values are nested too deeply");
  const tag = cursor.number(1);
  const within = (base: number, count: number): boolean => tag >= base && tag <= base + count;
  const sized = (size: number): Buffer =>
    cursor.take(size <= MAX_INLINE ? size : cursor.number(size - MAX_INLINE));
  const items = <Item>(count: number, item: () => Item): Item[] => {
    const found: Item[] = [];
    while (count === OPEN_ENDED ? cursor.rest[0] !== TAG.end : found.length < count) found.push(item());
    if (count === OPEN_ENDED) cursor.take(1);
    return found;
  };
  const next = (): OpackValue => decode(cursor, depth + 1);
  if (within(0x01, 1)) return tag === 0x01;
  if (tag === 0x04) return null;
  if (tag === 0x05) return cursor.take(16);
  if (within(0x08, 39)) return tag - 0x08;
  if (within(0x30, 2)) return cursor.number(2 ** (tag - 0x30));
  if (tag === 0x33) return Number(cursor.take(8).readBigUInt64LE());
  if (tag === 0x35) return cursor.take(4).readFloatLE();
  if (tag === 0x36) return cursor.take(8).readDoubleLE();
  if (within(TAG.string, MAX_INLINE + 2)) return sized(tag - TAG.string).toString();
  if (within(TAG.data, MAX_INLINE + 2)) return sized(tag - TAG.data);
  if (within(TAG.array, OPEN_ENDED)) return items(tag - TAG.array, next);
  if (within(TAG.dictionary, OPEN_ENDED))
    return new Map(items(tag - TAG.dictionary, () => [next(), next()] as const));
  throw new Breach(`0x${tag.toString(16)} is not an OPACK tag that a host may send`);
}
