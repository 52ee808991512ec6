import { Cursor } from "../cursor.js";

export const TLV = {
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

export type TlvName = keyof typeof TLV;
export type Tlv = Partial<Record<TlvName, Buffer>>;

const MAX_PIECE_BYTES = 255;
const MAX_BYTES = 64 * 1024;
const NAMES = new Map(Object.entries(TLV).map(([name, type]) => [type as number, name as TlvName]));

export function encodeTlv(fields: Tlv): Buffer {
  const pieces: Buffer[] = [];
  for (const [name, value] of Object.entries(fields)) {
    for (let at = 0; at === 0 || at < value.length; at += MAX_PIECE_BYTES) {
      const piece = value.subarray(at, at + MAX_PIECE_BYTES);
      pieces.push(Buffer.of(TLV[name as TlvName], piece.length), piece);
    }
  }
  return Buffer.concat(pieces);
}

/** Joins the pieces of each type, and skips unknown types. */
export function decodeTlv(bytes: Buffer): Tlv {
  const cursor = new Cursor(bytes, "TLV8");
  if (bytes.length > MAX_BYTES) cursor.fail("it is over the limit of 64 KiB");
  const fields: Tlv = {};
  while (!cursor.done) {
    const name = NAMES.get(cursor.uint(1));
    const piece = cursor.take(cursor.uint(1));
    if (name) fields[name] = Buffer.concat([fields[name] ?? Buffer.alloc(0), piece]);
  }
  return fields;
}
