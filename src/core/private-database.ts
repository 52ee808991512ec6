import { closeSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { PRIVATE_FILE, writeFully } from "./files.js";
import { type Database, openDatabase } from "./sqlite.js";
import { createTemporaryFolder } from "./temporary.js";

const CHUNK_BYTES = 256 * 1024;

/**
 * A database of which nothing outlasts the process, however that ends. It is a temporary file that loses its
 * name before its first byte is written. Windows has no such files, so there it is in memory.
 */
export class PrivateDatabase {
  readonly database: Database;
  #fd: number | undefined;

  private constructor(database: Database, fd?: number) {
    this.database = database;
    this.#fd = fd;
  }

  /** It has no journal, so a transaction cannot be undone: after a failure, close it. */
  static async of(content: Iterable<Buffer> | AsyncIterable<Buffer>): Promise<PrivateDatabase> {
    let copy: PrivateDatabase | undefined;
    try {
      if (process.platform === "win32") {
        const chunks: Buffer[] = [];
        for await (const chunk of content) chunks.push(chunk);
        copy = new PrivateDatabase(
          openDatabase(chunks.length > 0 ? Buffer.concat(chunks.splice(0)) : ":memory:"),
        );
      } else {
        const [database, fd] = nameless();
        copy = new PrivateDatabase(database, fd);
        for await (const chunk of content) writeFully(fd, chunk);
      }
      copy.database.unsafeMode().pragma("journal_mode = OFF");
      copy.database.unsafeMode(false).pragma("synchronous = OFF");
      return copy;
    } catch (error) {
      copy?.close();
      throw error;
    }
  }

  /** The file as it is after the last commit. A chunk is valid until the next. */
  *bytes(): Generator<Buffer> {
    if (this.#fd === undefined) return yield this.database.serialize();
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    for (let at = 0, length = 1; length > 0; at += length) {
      length = readSync(this.#fd, chunk, 0, CHUNK_BYTES, at);
      yield chunk.subarray(0, length);
    }
  }

  /** Can be called again. */
  close(): void {
    this.database.close();
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}

function nameless(): [Database, fd: number] {
  const folder = createTemporaryFolder();
  try {
    const path = join(folder.path, "copy.db");
    const fd = openSync(path, "wx+", PRIVATE_FILE);
    return [openDatabase(path), fd];
  } finally {
    folder.remove();
  }
}
