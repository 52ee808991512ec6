import { closeSync, createReadStream, fstatSync, openSync, realpathSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { IbackupError } from "../core/errors.js";
import { PRIVATE_FILE, writeFully } from "../core/files.js";
import { type Database, openDatabase } from "../core/sqlite.js";
import { errnoOf, toIbackupError } from "../core/system-errors.js";
import { createTemporaryFolder, type TemporaryFolder } from "../core/temporary.js";
import { applyWal, rollBack } from "./sqlite-companions.js";
import { fileSize, readPart } from "./stored-file.js";

/** Files beside a database that can hold part of its content. */
export const COMPANION_SUFFIXES = ["-wal", "-journal"] as const;

const HEADER_BYTES = 100;
const MAGIC = "SQLite format 3\0";
export const FORMAT_VERSIONS_OFFSET = 18;
const WITHOUT_WAL = Buffer.from([1, 1]);

/** The content of a database under "", and of each companion under its suffix. */
export type SqliteParts = Map<string, () => AsyncIterable<Buffer>>;

export const isSqliteFile = (path: string): boolean =>
  readPart(path, 0, MAGIC.length).toString("latin1") === MAGIC;

/** The least length that a database's header allows; nothing if the file is no database. */
export function declaredLength(path: string): number | undefined {
  const header = readPart(path, 0, HEADER_BYTES);
  if (header.toString("latin1", 0, MAGIC.length) !== MAGIC) return undefined;
  // The page count holds only if the two change counters agree.
  if (header.length < HEADER_BYTES || header.readUInt32BE(24) !== header.readUInt32BE(92))
    return HEADER_BYTES;
  const pageSize = header.readUInt16BE(16);
  return (pageSize === 1 ? 65_536 : pageSize) * header.readUInt32BE(28);
}

/** The suffixes of the companions that hold changes which a database itself lacks. */
export const pendingCompanions = (path: string): string[] =>
  COMPANION_SUFFIXES.filter((suffix) => fileSize(path + suffix) > 0);

/** Whether SQLite failed because of what the file holds, and not because of the disk. */
export const isCorruption = (error: unknown): boolean =>
  /^SQLITE_(CORRUPT|NOTADB)/.test(errnoOf(error) ?? "");

/**
 * Opens a database for reading, with its pending `-wal` or `-journal` unless `alone`, and never writes beside it.
 * A file that is not a sound database fails at the first query: see `isCorruption`.
 */
export async function openSqliteFile(path: string, { alone = false } = {}): Promise<Database> {
  const real = realpathSync(path);
  const pending = alone ? [] : pendingCompanions(real);
  const contentOf = (suffix: string) => () => createReadStream(real + suffix, { highWaterMark: 1 << 20 });
  return (
    (pending.length === 0 ? openInPlace(real) : undefined) ??
    openSqliteCopy(new Map(["", ...pending].map((suffix) => [suffix, contentOf(suffix)])))
  );
}

/** Gives nothing where SQLite takes no URIs, as in a program that opened a database before loading us. */
export function openInPlace(path: string): Database | undefined {
  try {
    return openDatabase(`${pathToFileURL(path).href}?immutable=1`, { readonly: true });
  } catch (error) {
    // The driver itself refuses, with a TypeError, a name that does not look like a path to it.
    if (error instanceof TypeError || /^SQLITE_(CANTOPEN|ERROR)/.test(errnoOf(error) ?? "")) return undefined;
    throw error;
  }
}

/**
 * Opens a private copy for reading. Except on Windows, it and its companions lose their names before
 * their first byte is written: not even `kill -9` leaves them.
 */
export async function openSqliteCopy(parts: SqliteParts): Promise<Database> {
  const opened = new Map<string, number>();
  let folder: TemporaryFolder | undefined;
  let database: Database | undefined;
  try {
    folder = createTemporaryFolder();
    const path = join(folder.path, "copy.db");
    // Under their usual names, SQLite would take the companions for its own.
    for (const suffix of parts.keys())
      opened.set(suffix, openSync(suffix ? `${path}${suffix}.part` : path, "wx+", PRIVATE_FILE));
    database = openDatabase(path, { readonly: true });
    if (process.platform !== "win32") folder.remove();
    for (const [suffix, content] of parts)
      for await (const chunk of content()) writeFully(opened.get(suffix) as number, chunk);
    const [main, journal, wal] = [opened.get("") as number, opened.get("-journal"), opened.get("-wal")];
    if (journal !== undefined) rollBack(main, journal);
    if (wal !== undefined) applyWal(main, wal);
    // Marked as a WAL database, the copy would need files beside it.
    if (fstatSync(main).size > FORMAT_VERSIONS_OFFSET)
      writeSync(main, WITHOUT_WAL, 0, 2, FORMAT_VERSIONS_OFFSET);
    return removingOnClose(database, folder);
  } catch (error) {
    database?.close();
    throw explainCopyFailure(error);
  } finally {
    for (const fd of opened.values()) closeSync(fd);
    folder?.remove();
  }
}

/** Windows keeps a file for as long as it is open. */
function removingOnClose(database: Database, folder: TemporaryFolder): Database {
  const close = database.close.bind(database);
  database.close = (): Database => {
    close();
    folder.remove();
    return database;
  };
  return database;
}

function explainCopyFailure(thrown: unknown): IbackupError {
  const error = toIbackupError(thrown);
  const inTemporaryFolder = thrown instanceof Error && "syscall" in thrown && thrown.syscall === "mkdtemp";
  if (error.code !== "DISK_FULL" && !inTemporaryFolder) return error;
  return new IbackupError(
    error.code,
    `A private copy of a database cannot be written to ${tmpdir()} (${errnoOf(error)}).`,
    {
      hint: "Set TMPDIR (TEMP on Windows) to a writable folder with enough room.",
      details: error.details,
      cause: thrown,
    },
  );
}
