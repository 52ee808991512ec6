import { createHash } from "node:crypto";
import {
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  openSync,
  read,
  readdirSync,
  readFileSync,
  readSync,
  type Stats,
  statSync,
} from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { ifPresent, readAt, withFile } from "../core/files.js";
import { errnoOf } from "../core/system-errors.js";
import { belongsToBackup, STAGING_FOLDER } from "./shape.js";

const CHUNK_BYTES = 1024 * 1024;
/** Up to this size, reading at once is several times faster than a trip through the thread pool. */
const SMALL_FILE_BYTES = 256 * 1024;
/** Something that is not a file must not make the open wait, as a named pipe would. */
const READ_FLAGS = constants.O_RDONLY | (constants.O_NONBLOCK ?? 0);

const readAsync = promisify(read);

export interface StoredFile {
  path: string;
  /** Relative to the backup folder, with `/`. */
  name: string;
  stats: Stats;
}

/** A link does not count: in a backup from someone else it could lead to any file on this computer. */
export function regularFileStats(path: string): Stats | undefined {
  const stats = ifPresent(() => lstatSync(path, { throwIfNoEntry: false }));
  return stats?.isFile() ? stats : undefined;
}

/** 0 if it is not there or is no file. */
export function fileSize(path: string): number {
  const stats = ifPresent(() => statSync(path));
  return stats?.isFile() ? stats.size : 0;
}

/** Up to `length` bytes from `position` on. */
export function readPart(path: string, position: number, length: number): Buffer {
  return withFile(path, (fd) => readAt(fd, position, length), READ_FLAGS);
}

/** A small file whole; nothing if it is not there or is no regular file. */
export const readRegularFile = (path: string): Buffer | undefined =>
  regularFileStats(path) && ifPresent(() => readFileSync(path));

/** The bytes of a file as they are on disk. Each chunk is the caller's to keep. */
export async function* readChunks(path: string, onOpen?: () => void): AsyncGenerator<Buffer> {
  const fd = openSync(path, READ_FLAGS);
  try {
    onOpen?.();
    const { size } = fstatSync(fd);
    for (let position = 0; position < size; ) {
      const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, size - position));
      const length =
        size <= SMALL_FILE_BYTES
          ? readSync(fd, chunk, 0, chunk.length, position)
          : (await readAsync(fd, chunk, 0, chunk.length, position)).bytesRead;
      if (length === 0) return;
      position += length;
      yield chunk.subarray(0, length);
    }
  } finally {
    closeSync(fd);
  }
}

/** Passes chunks on, showing each to `see` first. */
export async function* observed(
  chunks: AsyncIterable<Buffer>,
  see: (chunk: Buffer) => void,
): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    see(chunk);
    yield chunk;
  }
}

export async function sha256Of(chunks: AsyncIterable<Buffer>): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("hex");
}

export interface WalkOptions {
  /** Takes in the staging folder of an unfinished backup too. */
  staged?: boolean | undefined;
  /** Hears the name of each thing that is no part of the backup. */
  onOther?: ((name: string) => void) | undefined;
  /** Hears of each file or subfolder that the disk does not give. Without it, the first one throws. */
  onUnreadable?: ((name: string, errno: string) => void) | undefined;
}

/** What belongs to a backup, each folder before its content, in a fixed order. Links are not followed. */
export function* walk(root: string, options: WalkOptions = {}, prefix = ""): Generator<StoredFile> {
  const attempt = <T>(name: string, read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      const errno = errnoOf(error);
      if (name === "" || errno === undefined || !options.onUnreadable) throw error;
      options.onUnreadable(name, errno);
      return undefined;
    }
  };
  const folder = prefix.replace(`${STAGING_FOLDER}/`, "").slice(0, -1);
  for (const child of attempt(prefix, () => readdirSync(join(root, prefix)).sort()) ?? []) {
    const name = prefix + child;
    const path = join(root, name);
    const stats = attempt(name, () => lstatSync(path, { throwIfNoEntry: false }));
    if (!stats) continue;
    // A link in the place of a folder of payloads is shown, so that its files are not passed over in silence.
    const belongs =
      belongsToBackup(folder, child, stats.isDirectory()) ||
      (stats.isSymbolicLink() && belongsToBackup(folder, child, true)) ||
      (options.staged && name === STAGING_FOLDER);
    if (!belongs) options.onOther?.(name);
    else {
      yield { path, name, stats };
      if (stats.isDirectory()) yield* walk(root, options, `${name}/`);
    }
  }
}
