import { createCipheriv, createDecipheriv } from "node:crypto";

export const BLOCK_BYTES = 16;
const ZERO_IV = Buffer.alloc(BLOCK_BYTES);
const SMALLEST_SQLITE_PAGE = 512;

/** It leaves the padding in. In CBC it can start at any block, given the one `before` it. */
export const blockDecipher = (key: Buffer, before: Buffer = ZERO_IV): ReturnType<typeof createDecipheriv> =>
  createDecipheriv("aes-256-cbc", key, before).setAutoPadding(false);

/** The length of the ciphertext of `size` bytes. */
export const paddedLength = (size: number): number => size - (size % BLOCK_BYTES) + BLOCK_BYTES;

/** Whether ciphertext is as long as a whole SQLite database with its padding. */
export const hasPaddedPages = (length: number): boolean => length % SMALLEST_SQLITE_PAGE === BLOCK_BYTES;

/** Whether it is as long as a whole SQLite database alone. */
export const hasBarePages = (length: number): boolean => length % SMALLEST_SQLITE_PAGE === 0;

/**
 * Decrypts a payload, and returns whether it ended properly. If it did not, every whole block was given.
 * Only the padding tells the length: the manifest's size is often wrong for databases.
 */
export async function* decryptPayload(
  stored: AsyncIterable<Buffer>,
  key: Buffer,
): AsyncGenerator<Buffer, boolean> {
  const decipher = blockDecipher(key);
  let held: Buffer | undefined;
  let length = 0;
  for await (const chunk of stored) {
    length += chunk.length;
    const plain = decipher.update(chunk);
    if (plain.length === 0) continue;
    if (held) yield held;
    held = plain;
  }
  if (!held) return length === 0;
  const padding = length % BLOCK_BYTES === 0 ? paddingOf(held) : 0;
  if (held.length > padding) yield held.subarray(0, held.length - padding);
  return padding > 0;
}

/** Gives the very bytes that a phone would, with this key. */
export async function* encryptPayload(plain: AsyncIterable<Buffer>, key: Buffer): AsyncGenerator<Buffer> {
  const cipher = createCipheriv("aes-256-cbc", key, ZERO_IV);
  for await (const chunk of plain) yield cipher.update(chunk);
  yield cipher.final();
}

/** Phones pad Manifest.db like any payload, but tools that rewrite it may not. */
export async function* decryptManifest(
  stored: AsyncIterable<Buffer>,
  key: Buffer,
  length: number,
): AsyncGenerator<Buffer> {
  const decipher = blockDecipher(key);
  let remaining = hasPaddedPages(length) ? length - BLOCK_BYTES : length;
  for await (const chunk of stored) {
    const plain = decipher.update(chunk).subarray(0, remaining);
    remaining -= plain.length;
    yield plain;
  }
}

/** Whether a payload ends in valid padding, judged by its last two blocks (or its only one). */
export function endsInPadding(tail: Buffer, key: Buffer): boolean {
  return paddingOf(blockDecipher(key).update(tail)) > 0;
}

/** How many bytes of PKCS#7 padding end `plain`; 0 if it has no valid padding. */
export function paddingOf(plain: Buffer): number {
  const count = plain.at(-1) ?? 0;
  return count <= BLOCK_BYTES && plain.subarray(plain.length - count).every((byte) => byte === count)
    ? count
    : 0;
}
