import { existsSync, realpathSync, statSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { IbackupError } from "../core/errors.js";
import { ifPresent } from "../core/files.js";
import { type Database, openDatabase } from "../core/sqlite.js";
import { isMissing } from "../core/system-errors.js";
import { WAL_HEADER_BYTES } from "./sqlite-companions.js";
import { COMPANION_SUFFIXES, FORMAT_VERSIONS_OFFSET, openSqliteCopy, openSqliteFile } from "./sqlite-file.js";
import { readChunks, readPart } from "./stored-file.js";

const TRIES = 20;
const PAUSE_MS = 50;
const LOCK_WAIT_MS = 250;
/** A file with nothing beside it that has not changed for this long is a copy that someone keeps. */
const IDLE_MS = 86_400_000;
const CHUNK_BYTES = 1024 * 1024;
const WAL_FORMAT = 2;

/**
 * Opens one consistent state of a database that another program may be writing to, and never writes beside it.
 *
 * The database is copied first and its log after it, so the log has every page that a checkpoint moved meanwhile,
 * unless it was begun anew. A reader's lock keeps the writer from that; without one, the copy is made again.
 */
export async function openLiveFile(path: string): Promise<Database> {
  const real = realpathSync(path);
  const isInUse = ["-shm", ...COMPANION_SUFFIXES].some((suffix) => existsSync(real + suffix));
  if (!isInUse && Date.now() - statSync(real).mtimeMs > IDLE_MS) return openSqliteFile(real);
  const isWal = readPart(real, FORMAT_VERSIONS_OFFSET, 1)[0] === WAL_FORMAT;
  // Kept open to the end, since closing any descriptor of a file drops this process's locks on it.
  const file = await open(real);
  let lock: Database | undefined;
  try {
    for (let tries = 0; tries < TRIES; tries++) {
      // SQLite would create the two files if they were not there.
      if (!isWal || ["-wal", "-shm"].every((suffix) => existsSync(real + suffix)))
        lock ??= lockForReading(real);
      const before = generationOf(real);
      const copy = await openSqliteCopy(
        new Map([
          ["", () => chunksOf(file)],
          ...COMPANION_SUFFIXES.map((suffix) => [suffix, () => chunksIfPresent(real + suffix)] as const),
        ]),
      );
      if (generationOf(real) === before) return copy;
      copy.close();
      await sleep(PAUSE_MS * Math.random());
    }
  } finally {
    lock?.close();
    await file.close();
  }
  throw new IbackupError("STORE_LOCKED", `${path} changed every time that it was being read.`, {
    hint: "Try again, or quit the program that writes to it.",
  });
}

/** Nothing where no lock is to be had, as on a read-only disk or from a busy writer. */
function lockForReading(path: string): Database | undefined {
  let database: Database | undefined;
  try {
    database = openDatabase(`${pathToFileURL(path).href}?readonly_shm=1`, {
      readonly: true,
      timeout: LOCK_WAIT_MS,
    });
    return database.exec("BEGIN; PRAGMA schema_version");
  } catch {
    database?.close();
    return undefined;
  }
}

/** A log's header changes when it is begun anew. Without a log, nothing may change. */
function generationOf(path: string): string {
  const header = ifPresent(() => readPart(`${path}-wal`, 0, WAL_HEADER_BYTES));
  if (header?.length === WAL_HEADER_BYTES) return header.toString("hex");
  const { size, mtimeNs } = statSync(path, { bigint: true });
  return `${size} ${mtimeNs}`;
}

async function* chunksOf(file: FileHandle): AsyncGenerator<Buffer> {
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  for (let position = 0; ; ) {
    const { bytesRead } = await file.read(chunk, 0, chunk.length, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield chunk.subarray(0, bytesRead);
  }
}

async function* chunksIfPresent(path: string): AsyncGenerator<Buffer> {
  try {
    yield* readChunks(path);
  } catch (error) {
    if (!isMissing(error)) throw error;
  }
}
