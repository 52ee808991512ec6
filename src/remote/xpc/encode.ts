import { Int64, NANOSECONDS_PER_MS, paddingAfter, TYPE, Uuid, type XpcValue } from "./values.js";

export function encodeValue(value: XpcValue): Buffer {
  if (value === null) return u32(TYPE.null);
  if (typeof value === "boolean") return typed(TYPE.bool, u32(Number(value)));
  if (typeof value === "bigint") return typed(TYPE.uint64, u64(value));
  if (typeof value === "number") return typed(TYPE.double, double(value));
  if (typeof value === "string") return sized(TYPE.string, Buffer.from(`${value}\0`));
  if (value instanceof Int64) return typed(TYPE.int64, u64(value.value));
  if (value instanceof Uuid) return typed(TYPE.uuid, value.bytes);
  if (value instanceof Date) return typed(TYPE.date, u64(BigInt(value.getTime()) * NANOSECONDS_PER_MS));
  if (Buffer.isBuffer(value)) return sized(TYPE.data, value);
  if (Array.isArray(value)) return container(TYPE.array, value.map(encodeValue));
  const entries = Object.entries(value).map(([key, item]) =>
    Buffer.concat([padded(Buffer.from(`${key}\0`)), encodeValue(item)]),
  );
  return container(TYPE.dictionary, entries);
}

export function u32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

export function u64(value: bigint): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt.asUintN(64, value));
  return bytes;
}

function double(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleLE(value);
  return bytes;
}

const typed = (type: number, ...content: Buffer[]): Buffer => Buffer.concat([u32(type), ...content]);
const padded = (bytes: Buffer): Buffer => Buffer.concat([bytes], bytes.length + paddingAfter(bytes.length));
const sized = (type: number, bytes: Buffer): Buffer => typed(type, u32(bytes.length), padded(bytes));
const container = (type: number, items: Buffer[]): Buffer =>
  sized(type, Buffer.concat([u32(items.length), ...items]));
