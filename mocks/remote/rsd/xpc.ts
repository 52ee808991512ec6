import { Breach } from "../../wire/channel.js";
import { Cursor } from "../cursor.js";

export const WRAPPER_SIZE = 24;
const WRAPPER_MAGIC = 0x29b00b92;
const BODY_MAGIC = 0x42133742;
const BODY_VERSION = 5;
const MAX_BODY = 16 * 1024 * 1024;
const MAX_DEPTH = 64;

const TYPE = {
  null: 0x1000,
  bool: 0x2000,
  int64: 0x3000,
  uint64: 0x4000,
  double: 0x5000,
  date: 0x7000,
  data: 0x8000,
  string: 0x9000,
  uuid: 0xa000,
  array: 0xe000,
  dictionary: 0xf000,
} as const;

export class Int64 {
  constructor(readonly value: bigint) {}
}

export class Uuid {
  constructor(readonly hex: string) {}
}

/** A bigint is unsigned, and a number is a double. */
export type XpcValue =
  null | boolean | bigint | number | string | Int64 | Uuid | Date | Buffer | XpcValue[] | XpcDict;
export interface XpcDict {
  [key: string]: XpcValue;
}

export interface XpcMessage {
  /** Version, kind and flags as one number. */
  word: number;
  id: bigint;
  body?: XpcDict | undefined;
}

export function encodeMessage({ word, id, body }: XpcMessage): Buffer {
  const content = Buffer.concat(body ? [u32(BODY_MAGIC), u32(BODY_VERSION), encode(body)] : []);
  return Buffer.concat([u32(WRAPPER_MAGIC), u32(word), u64(BigInt(content.length)), u64(id), content]);
}

/** The length of the whole message that begins with this wrapper. */
export function messageLength(wrapper: Buffer): number {
  if (wrapper.readUInt32LE() !== WRAPPER_MAGIC || wrapper[4] !== 1)
    throw new Breach("an XPC wrapper is wrong");
  const length = wrapper.readBigUInt64LE(8);
  if (length > MAX_BODY) throw new Breach(`an XPC message claims ${length} bytes`);
  return WRAPPER_SIZE + Number(length);
}

export function decodeMessage(bytes: Buffer): XpcMessage {
  const message = { word: bytes.readUInt32LE(4), id: bytes.readBigUInt64LE(16) };
  if (bytes.length === WRAPPER_SIZE) return message;
  const cursor = new Cursor(bytes.subarray(WRAPPER_SIZE), "an XPC body");
  if ([BODY_MAGIC, BODY_VERSION, TYPE.dictionary].some((expected) => cursor.number(4) !== expected))
    throw new Breach("an XPC body is not a dictionary of version 5");
  const body = Object.fromEntries(decodeItems(cursor, 0, decodeEntry));
  cursor.finish();
  return { ...message, body };
}

function encode(value: XpcValue): Buffer {
  const typed = (type: number, ...parts: Buffer[]): Buffer => Buffer.concat([u32(type), ...parts]);
  const counted = (type: number, items: Buffer[]): Buffer => {
    const content = Buffer.concat([u32(items.length), ...items]);
    return typed(type, u32(content.length), content);
  };
  if (value === null) return typed(TYPE.null);
  if (typeof value === "boolean") return typed(TYPE.bool, u32(Number(value)));
  if (typeof value === "bigint") return typed(TYPE.uint64, u64(value));
  if (typeof value === "number") return typed(TYPE.double, Buffer.from(Float64Array.of(value).buffer));
  if (typeof value === "string") return typed(TYPE.string, u32(Buffer.byteLength(value) + 1), text(value));
  if (value instanceof Int64) return typed(TYPE.int64, u64(value.value));
  if (value instanceof Uuid) return typed(TYPE.uuid, Buffer.from(value.hex, "hex"));
  if (value instanceof Date) return typed(TYPE.date, u64(BigInt(value.getTime()) * 1_000_000n));
  if (Buffer.isBuffer(value)) return typed(TYPE.data, u32(value.length), padded(value));
  if (Array.isArray(value)) return counted(TYPE.array, value.map(encode));
  const entries = Object.entries(value).map(([key, item]) => Buffer.concat([text(key), encode(item)]));
  return counted(TYPE.dictionary, entries);
}

function decode(cursor: Cursor, depth: number): XpcValue {
  const type = cursor.number(4);
  switch (type) {
    case TYPE.null:
      return null;
    case TYPE.bool:
      return cursor.take(4)[0] !== 0;
    case TYPE.int64:
      return new Int64(cursor.take(8).readBigInt64LE());
    case TYPE.uint64:
      return cursor.take(8).readBigUInt64LE();
    case TYPE.double:
      return cursor.take(8).readDoubleLE();
    case TYPE.date:
      return new Date(Number(cursor.take(8).readBigInt64LE() / 1_000_000n));
    case TYPE.data:
      return takePadded(cursor, cursor.number(4));
    case TYPE.string:
      return takeText(cursor, cursor.number(4));
    case TYPE.uuid:
      return new Uuid(cursor.take(16).toString("hex"));
    case TYPE.array:
      return decodeItems(cursor, depth, decode);
    case TYPE.dictionary:
      return Object.fromEntries(decodeItems(cursor, depth, decodeEntry));
    default:
      throw new Breach(`0x${type.toString(16)} is not an XPC type that a host may send`);
  }
}

function decodeEntry(cursor: Cursor, depth: number): [string, XpcValue] {
  return [takeText(cursor, cursor.rest.indexOf(0) + 1), decode(cursor, depth)];
}

function decodeItems<Item>(
  outer: Cursor,
  depth: number,
  item: (cursor: Cursor, depth: number) => Item,
): Item[] {
  if (depth >= MAX_DEPTH) throw new Breach("XPC objects are nested too deeply");
  const cursor = new Cursor(outer.take(outer.number(4)), "an XPC container");
  const items: Item[] = [];
  for (let count = cursor.number(4); count > 0; count--) items.push(item(cursor, depth + 1));
  cursor.finish();
  return items;
}

function takeText(cursor: Cursor, length: number): string {
  const bytes = takePadded(cursor, length);
  if (bytes.at(-1) !== 0) throw new Breach("an XPC string lacks its NUL");
  return bytes.toString("utf8", 0, length - 1);
}

const takePadded = (cursor: Cursor, length: number): Buffer =>
  cursor.take(length + (-length & 3)).subarray(0, length);
const padded = (bytes: Buffer): Buffer => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);
const text = (value: string): Buffer => padded(Buffer.from(`${value}\0`));
const u32 = (value: number): Buffer => Buffer.from(Uint32Array.of(value).buffer);
const u64 = (value: bigint): Buffer => Buffer.from(BigUint64Array.of(value).buffer);
