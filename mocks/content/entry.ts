import { createCipheriv, hash } from "node:crypto";
import { scramble } from "../seeded.js";

/** The most that a phone puts in one data frame. */
export const CHUNK_SIZE = 262_144;
export const STAMP_SIZE = 24;
const NOISE_OFFSETS = 1024 * 1024;

/** A file, folder or link on the phone. A change makes a new entry. */
export interface Entry {
  readonly id: string;
  readonly domain: string;
  readonly path: string;
  readonly kind: "file" | "folder" | "link";
  readonly size: number;
  /** Unix seconds. */
  readonly modified: number;
  /** A file's bytes or a link's target. A file without it is generated from its id and time. */
  readonly data: Buffer | undefined;
}

export function fileId(domain: string, path: string): string {
  return hash("sha1", `${domain}-${path}`);
}

/** Where a file lies in a backup folder. */
export function storedPath(id: string): string {
  return `${id.slice(0, 2)}/${id}`;
}

export function* chunksOf(data: Buffer): Generator<Buffer> {
  for (let at = 0; at < data.length; at += CHUNK_SIZE) yield data.subarray(at, at + CHUNK_SIZE);
}

export function plainChunks(file: Entry): Iterable<Buffer> {
  return file.data ? chunksOf(file.data) : generatedChunks(file);
}

/** The first bytes of a generated file, which no other file or version shares. */
export function stampOf({ id, modified }: Entry): Buffer {
  const stamp = Buffer.allocUnsafe(STAMP_SIZE);
  stamp.write(id, 4, "hex");
  stamp.writeInt32LE(stamp.readInt32LE(4) ^ modified);
  return stamp;
}

let noise: Buffer | undefined;

/** The stamp, then stretches of one shared block of noise, each from another place. */
function* generatedChunks(file: Entry): Generator<Buffer> {
  const zeros = (length: number): Buffer => Buffer.alloc(length);
  noise ??= createCipheriv("aes-128-ctr", zeros(16), zeros(16)).update(zeros(NOISE_OFFSETS + CHUNK_SIZE));
  if (file.size === 0) return;
  const stamp = stampOf(file);
  yield stamp.subarray(0, file.size);
  let place = stamp.readUInt32LE();
  for (let at = STAMP_SIZE; at < file.size; ) {
    const length = Math.min(file.size - at, CHUNK_SIZE - (at % CHUNK_SIZE));
    const start = scramble(place++) % NOISE_OFFSETS;
    yield noise.subarray(start, start + length);
    at += length;
  }
}
