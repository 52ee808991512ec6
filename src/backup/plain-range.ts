// Any part of a payload without reading what comes before it, as a player needs. Nothing here is checked for damage.

import { fstatSync } from "node:fs";
import { readAt } from "../core/files.js";
import { BLOCK_BYTES, blockDecipher, paddingOf } from "./keys/cipher.js";

const CHUNK_BYTES = 256 * 1024;

export function plainLength(fd: number, key: Buffer | undefined): number {
  const { size } = fstatSync(fd);
  const whole = size - (size % BLOCK_BYTES);
  if (!key || whole === 0) return key ? 0 : size;
  return whole - paddingOf(decryptAt(fd, key, whole - BLOCK_BYTES, BLOCK_BYTES));
}

/** From `start` up to `end`, which is at most `plainLength`. */
export function* plainRange(
  fd: number,
  key: Buffer | undefined,
  start: number,
  end: number,
): Generator<Buffer> {
  for (let at = start - (start % BLOCK_BYTES); at < end; at += CHUNK_BYTES) {
    const chunk = key ? decryptAt(fd, key, at, CHUNK_BYTES) : readAt(fd, at, CHUNK_BYTES);
    yield chunk.subarray(Math.max(0, start - at), end - at);
  }
}

function decryptAt(fd: number, key: Buffer, position: number, length: number): Buffer {
  const before = position === 0 ? undefined : readAt(fd, position - BLOCK_BYTES, BLOCK_BYTES);
  return blockDecipher(key, before).update(readAt(fd, position, length));
}
