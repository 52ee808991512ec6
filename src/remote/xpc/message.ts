import { Cursor } from "../cursor.js";
import { decodeRoot } from "./decode.js";
import { encodeValue, u32, u64 } from "./encode.js";
import type { XpcDict } from "./values.js";

const MAGIC = 0x29b0_0b92;
const VERSION = 1;
const BODY_MAGIC = 0x4213_3742;
const BODY_VERSION = 5;
const MAX_BODY_BYTES = 4 * 1024 * 1024;
export const MESSAGE_HEADER_SIZE = 24;

/** The version, the kind and the flags, read as one number. */
export const WORD = { opening: 0x1, message: 0x101, ping: 0x201, openReplies: 0x40_0001 } as const;

export interface XpcMessage {
  word: number;
  id: bigint;
  body?: XpcDict | undefined;
}

export function encodeMessage({ word, id, body }: XpcMessage): Buffer {
  const content = Buffer.concat(body ? [u32(BODY_MAGIC), u32(BODY_VERSION), encodeValue(body)] : []);
  return Buffer.concat([u32(MAGIC), u32(word), u64(BigInt(content.length)), u64(id), content]);
}

/** The length of the whole message that begins with this header. */
export function messageLength(header: Buffer): number {
  const cursor = new Cursor(header, "XPC");
  if (cursor.uint(4) !== MAGIC || cursor.take(4)[0] !== VERSION)
    cursor.fail("it is not a message of version 1");
  const length = cursor.take(8).readBigUInt64LE();
  if (length > MAX_BODY_BYTES) cursor.fail(`a message of ${length} bytes is over the limit of 4 MiB`);
  return MESSAGE_HEADER_SIZE + Number(length);
}

export function decodeMessage(bytes: Buffer): XpcMessage {
  const cursor = new Cursor(bytes, "XPC");
  if (messageLength(bytes) !== bytes.length) cursor.fail("a message is not as long as it says");
  const header = cursor.take(MESSAGE_HEADER_SIZE);
  const message = { word: header.readUInt32LE(4), id: header.readBigUInt64LE(16) };
  if (cursor.done) return message;
  if (cursor.uint(4) !== BODY_MAGIC || cursor.uint(4) !== BODY_VERSION)
    cursor.fail("its body is not of version 5");
  return { ...message, body: decodeRoot(cursor) };
}
