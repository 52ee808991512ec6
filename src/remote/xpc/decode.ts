import { Cursor } from "../cursor.js";
import {
  Int64,
  NANOSECONDS_PER_MS,
  paddingAfter,
  TYPE,
  Uuid,
  type XpcDict,
  type XpcValue,
} from "./values.js";

const MAX_DEPTH = 64;

/** The dictionary that fills the rest of the cursor. */
export function decodeRoot(cursor: Cursor): XpcDict {
  if (cursor.uint(4) !== TYPE.dictionary) cursor.fail("the body is not a dictionary");
  const root = decodeDictionary(cursor, 1);
  cursor.finish();
  return root;
}

function decodeValue(cursor: Cursor, depth: number): XpcValue {
  const type = cursor.uint(4);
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
      return new Date(Number(cursor.take(8).readBigInt64LE() / NANOSECONDS_PER_MS));
    case TYPE.data:
      return takePadded(cursor, cursor.uint(4));
    case TYPE.string:
      return takeText(cursor, cursor.uint(4));
    case TYPE.uuid:
      return new Uuid(cursor.take(16));
    case TYPE.array:
      return decodeItems(cursor, depth + 1, (inner) => decodeValue(inner, depth + 1));
    case TYPE.dictionary:
      return decodeDictionary(cursor, depth + 1);
    default:
      return cursor.fail(`the type 0x${type.toString(16)} is not supported`);
  }
}

function decodeDictionary(cursor: Cursor, depth: number): XpcDict {
  const entry = (inner: Cursor) =>
    [takeText(inner, inner.rest.indexOf(0) + 1), decodeValue(inner, depth)] as const;
  return Object.fromEntries(decodeItems(cursor, depth, entry));
}

function decodeItems<Item>(cursor: Cursor, depth: number, decodeItem: (inner: Cursor) => Item): Item[] {
  if (depth > MAX_DEPTH) cursor.fail(`it is nested deeper than ${MAX_DEPTH} levels`);
  const inner = new Cursor(cursor.take(cursor.uint(4)), "XPC");
  const items: Item[] = [];
  for (let count = inner.uint(4); count > 0; count--) items.push(decodeItem(inner));
  inner.finish();
  return items;
}

function takePadded(cursor: Cursor, length: number): Buffer {
  return cursor.take(length + paddingAfter(length)).subarray(0, length);
}

function takeText(cursor: Cursor, lengthWithNul: number): string {
  const bytes = takePadded(cursor, lengthWithNul);
  if (bytes.at(-1) !== 0) cursor.fail("a string has no end");
  return bytes.toString("utf8", 0, lengthWithNul - 1);
}
