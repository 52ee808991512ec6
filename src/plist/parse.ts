import { IbackupError, messageOf } from "../core/errors.js";
import { decodeText } from "../core/text.js";
import { bplistParser, plistPackage } from "./packages.js";
import type { PlistValue } from "./values.js";
import { readXmlPlist } from "./xml-reader.js";

export const MAX_PLIST_DEPTH = 128;
/** Counted with every shared reference expanded, which is what a reader of the result would visit. */
const MAX_PLIST_VALUES = 20_000_000;
const TRAILER_SIZE = 32;

/** Parses an XML or binary plist that came over a socket or out of a database. Throws MALFORMED_DATA. */
export function parsePlist(bytes: Buffer): PlistValue {
  return checked(() =>
    isBinaryPlist(bytes)
      ? plistPackage().parseBinary(widenOffsets(bytes), { bigint: true })
      : readXmlPlist(decodeText(bytes), MAX_PLIST_DEPTH),
  );
}

/** As `parsePlist`, and also reads the 3-byte references of large files that libplist wrote. */
export function parsePlistFile(bytes: Buffer): PlistValue {
  if (!isBinaryPlist(bytes) || bytes.at(-25) !== 3) return parsePlist(bytes);
  // bplist-parser is slow on crafted input, so it never sees data from a socket.
  const parser = bplistParser();
  parser.setMaxObjectCount(bytes.length);
  return checked(() => parser.parseBuffer(bytes)[0]);
}

export function isBinaryPlist(bytes: Buffer): boolean {
  return bytes.toString("latin1", 0, 8) === "bplist00";
}

function checked(decode: () => unknown): PlistValue {
  try {
    return normalise(decode());
  } catch (cause) {
    const reason = cause instanceof RangeError && /stack/.test(cause.message) ? tooDeep() : cause;
    throw new IbackupError(
      "MALFORMED_DATA",
      `A property list is malformed (${messageOf(reason).slice(0, 200)}).`,
      {
        cause,
      },
    );
  }
}

const tooDeep = (): Error => new Error(`nested deeper than ${MAX_PLIST_DEPTH} levels`);

/** libplist writes 3-byte offsets for plists above 64 KiB, which the plist package refuses. */
function widenOffsets(bytes: Buffer): Buffer {
  if (bytes.length < 8 + TRAILER_SIZE || bytes.at(-26) !== 3) return bytes;
  const trailer = Buffer.from(bytes.subarray(-TRAILER_SIZE));
  const count = Number(trailer.readBigUInt64BE(8));
  const tableStart = Number(trailer.readBigUInt64BE(24));
  if (tableStart + count * 3 > bytes.length - TRAILER_SIZE) throw new Error("bad offset table");
  const table = Buffer.alloc(count * 4);
  for (let i = 0; i < count; i++) table.writeUInt32BE(bytes.readUIntBE(tableStart + i * 3, 3), i * 4);
  trailer[6] = 4;
  return Buffer.concat([bytes.subarray(0, tableStart), table, trailer]);
}

/** Turns data into Buffers in place, and enforces the limits on depth and size. */
function normalise(root: unknown): PlistValue {
  const sizes = new Map<object, number>();
  let total = 0;
  const visit = (value: unknown, depth: number): unknown => {
    if (++total > MAX_PLIST_VALUES) throw new Error(`more than ${MAX_PLIST_VALUES} values`);
    if (typeof value !== "object" || value === null || value instanceof Date) return value;
    if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
    if (depth >= MAX_PLIST_DEPTH) throw tooDeep();
    const knownSize = sizes.get(value);
    if (knownSize !== undefined) {
      total += knownSize;
      return value;
    }
    const before = total;
    const children = value as Record<string, unknown>;
    for (const key of Object.keys(children)) children[key] = visit(children[key], depth + 1);
    sizes.set(value, total - before);
    return value;
  };
  const value = visit(root, 0) as PlistValue;
  if (total > MAX_PLIST_VALUES) throw new Error(`more than ${MAX_PLIST_VALUES} values`);
  return value;
}
