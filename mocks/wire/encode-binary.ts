import { Real } from "../../src/plist/build.js";

/** A reference in a keyed archive. */
export class Uid {
  constructor(readonly index: number) {}
}

export type Encodable =
  | string
  | number
  | bigint
  | boolean
  | null
  | Date
  | Buffer
  | Real
  | Uid
  | readonly Encodable[]
  | ReadonlyMap<string, string>
  | EncodableDict;
export interface EncodableDict {
  readonly [key: string]: Encodable | undefined;
}

const APPLE_EPOCH_SECONDS = 978_307_200;
const NOT_ASCII = /[\u0080-\uffff]/;

let out = Buffer.allocUnsafe(65_536);
let at = 0;

/**
 * Writes a binary plist. The simulator has a writer of its own because it needs whole-valued reals
 * in large messages, and a million manifest records in seconds.
 */
export function encodeBinary(root: Encodable): Buffer {
  const refSize = widthOf(countObjects(root));
  const objects: Encodable[] = [root];
  const offsets: number[] = [];
  const refer = (children: readonly Encodable[]): void => {
    reserve(children.length * refSize);
    for (const child of children) at = out.writeUIntBE(objects.push(child) - 1, at, refSize);
  };
  at = out.write("bplist00", "latin1");
  for (const value of objects) {
    offsets.push(at);
    reserve(32);
    if (Array.isArray(value)) {
      writeMarker(0xa0, value.length);
      refer(value);
    } else if (value instanceof Map) {
      writeMarker(0xd0, value.size);
      refer([...value.keys(), ...value.values()]);
    } else if (isDict(value)) {
      const keys = Object.keys(value).filter((key) => value[key] !== undefined);
      writeMarker(0xd0, keys.length);
      refer(keys);
      refer(keys.map((key) => value[key] ?? null));
    } else {
      writeLeaf(value);
    }
  }
  const tableStart = at;
  const offsetSize = widthOf(tableStart);
  reserve(offsets.length * offsetSize + 32);
  for (const offset of offsets) at = out.writeUIntBE(offset, at, offsetSize);
  out.fill(0, at, at + 32);
  out[at + 6] = offsetSize;
  out[at + 7] = refSize;
  out.writeUInt32BE(objects.length, at + 12);
  out.writeUInt32BE(tableStart, at + 28);
  return Buffer.from(out.subarray(0, at + 32));
}

const widthOf = (value: number): number => (value < 0x100 ? 1 : value < 0x10000 ? 2 : 4);

function isDict(value: Encodable): value is EncodableDict {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

function countObjects(value: Encodable | undefined): number {
  if (typeof value !== "object") return 1;
  if (value instanceof Map) return 1 + value.size * 2;
  let count = 1;
  if (Array.isArray(value)) for (const item of value) count += countObjects(item);
  else if (isDict(value)) for (const key in value) count += 1 + countObjects(value[key]);
  return count;
}

function writeLeaf(value: Encodable): void {
  if (typeof value === "string") {
    if (NOT_ASCII.test(value)) writeData(0x60, value.length, Buffer.from(value, "utf16le").swap16());
    else writeAscii(value);
  } else if (typeof value === "bigint" || (typeof value === "number" && Number.isInteger(value))) {
    writeInteger(value);
  } else if (typeof value === "number" || value instanceof Real) {
    out[at] = 0x23;
    at = out.writeDoubleBE(value instanceof Real ? value.value : value, at + 1);
  } else if (value instanceof Uid) {
    out[at] = 0x80;
    at = out.writeUInt8(value.index, at + 1);
  } else if (value instanceof Date) {
    out[at] = 0x33;
    at = out.writeDoubleBE(value.getTime() / 1000 - APPLE_EPOCH_SECONDS, at + 1);
  } else if (Buffer.isBuffer(value)) {
    writeData(0x40, value.length, value);
  } else {
    out[at++] = value === null ? 0x00 : value ? 0x09 : 0x08;
  }
}

function writeInteger(value: number | bigint): void {
  if (value < 0 || value > 0xffff_ffff) {
    out[at] = 0x13;
    at = out.writeBigInt64BE(BigInt.asIntN(64, BigInt(value)), at + 1);
    return;
  }
  const width = widthOf(Number(value));
  out[at] = 0x10 | (width >> 1);
  at = out.writeUIntBE(Number(value), at + 1, width);
}

function writeAscii(text: string): void {
  writeMarker(0x50, text.length);
  reserve(text.length);
  // A native call costs more than copying a short text by hand.
  if (text.length > 24) out.write(text, at, "latin1");
  else for (let i = 0; i < text.length; i++) out[at + i] = text.charCodeAt(i);
  at += text.length;
}

function writeData(marker: number, count: number, bytes: Buffer): void {
  writeMarker(marker, count);
  reserve(bytes.length);
  at += bytes.copy(out, at);
}

function writeMarker(marker: number, count: number): void {
  out[at++] = marker | Math.min(count, 15);
  if (count >= 15) writeInteger(count);
}

function reserve(length: number): void {
  if (at + length > out.length) out = Buffer.concat([out.subarray(0, at)], (at + length) * 2);
}
