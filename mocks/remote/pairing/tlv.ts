import { Breach } from "../../wire/channel.js";
import { Cursor } from "../cursor.js";

const TYPES = {
  method: 0,
  identifier: 1,
  salt: 2,
  publicKey: 3,
  proof: 4,
  encrypted: 5,
  state: 6,
  error: 7,
  retryDelay: 8,
  signature: 10,
  info: 17,
} as const;
const NAMES = new Map(Object.entries(TYPES).map(([name, type]) => [type as number, name as Field]));

type Field = keyof typeof TYPES;
export type Tlv = { [Name in Field]?: Buffer | undefined };

export const PAIRING_ERROR = {
  authentication: 2,
  "back-off": 3,
  "too-many-peers": 4,
  "too-many-tries": 5,
  unavailable: 6,
  busy: 7,
} as const;

export function encodeTlv(fields: Tlv): Buffer {
  const parts: Buffer[] = [];
  for (const [type, name] of NAMES) {
    const value = fields[name];
    for (let offset = 0; value && (offset === 0 || offset < value.length); offset += 255) {
      const piece = value.subarray(offset, offset + 255);
      parts.push(Buffer.of(type, piece.length), piece);
    }
  }
  return Buffer.concat(parts);
}

export function decodeTlv(bytes: Buffer): Tlv {
  const fields: Tlv = {};
  for (const cursor = new Cursor(bytes, "a TLV item"); cursor.rest.length > 0; ) {
    const name = NAMES.get(cursor.number(1));
    const piece = cursor.take(cursor.number(1));
    if (name) fields[name] = Buffer.concat([fields[name] ?? Buffer.alloc(0), piece]);
  }
  return fields;
}

export function required(fields: Tlv, name: Field, length?: number): Buffer {
  const value = fields[name];
  if (!value) throw new Breach(`a pairing step lacks its ${name}`);
  if (length !== undefined && value.length !== length)
    throw new Breach(`a ${name} has ${value.length} bytes`);
  return value;
}
