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
} from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { ifPresent } from "../core/files.js";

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

/** A small file whole; nothing if it is not there or is no regular file. */
export const readRegularFile = (path: string): Buffer | undefined =>
  regularFileStats(path) && ifPresent(() => readFileSync(path));

/** The bytes of a file as they are on disk. Each chunk is the caller's to keep. */
export async function* readChunks(path: string): AsyncGenerator<Buffer> {
  const fd = openSync(path, READ_FLAGS);
  try {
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

/** Everything below a folder, each folder before its content, in a fixed order. Links are not followed. */
export function* walk(root: string, prefix = ""): Generator<StoredFile> {
  for (const child of readdirSync(join(root, prefix)).sort()) {
    const name = prefix + child;
    const path = join(root, name);
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (stats) yield { path, name, stats };
    if (stats?.isDirectory()) yield* walk(root, `${name}/`);
  }
}
