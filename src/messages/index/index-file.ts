import { existsSync } from "node:fs";
import { isCorruption } from "../../backup/sqlite-file.js";
import { IbackupError } from "../../core/errors.js";
import { type Database, openDatabase } from "../../core/sqlite.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import { packageVersion } from "../../core/version.js";
import { CORRUPT, damageError, knownDamage } from "./checksum.js";

/** The index holds messages that exist nowhere else, so every later release must open this format. */
const FORMAT_VERSION = 1;
/** "ibMI" */
const APPLICATION_ID = 0x69624d49;
export const LONG_WAIT_MS = 30_000;

/**
 * A message's `id` is its time in milliseconds, or the next free number, so that the search table gives
 * the newest first without sorting. `block` says where in the phone's database it is: nowhere, if it is gone.
 * `lost` has versions of its text that the phone no longer has. `forgotten` has hashes of guids.
 */
const TABLES = `
  CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID;
  CREATE TABLE chats (id TEXT PRIMARY KEY, is_gone INT NOT NULL, json TEXT NOT NULL);
  CREATE TABLE blocks (block INTEGER PRIMARY KEY, digest BLOB NOT NULL);
  CREATE TABLE forgotten (hash BLOB PRIMARY KEY) WITHOUT ROWID;
  CREATE TABLE messages (
    id INTEGER PRIMARY KEY, guid TEXT NOT NULL UNIQUE, block INT, gone_at TEXT, sent INT NOT NULL,
    chat TEXT NOT NULL, other_chats TEXT, sender TEXT, has_attachment INT NOT NULL,
    words TEXT NOT NULL, past_words TEXT NOT NULL, lost TEXT, json TEXT NOT NULL);
  CREATE INDEX messages_by_block ON messages (block);
  CREATE INDEX gone_by_chat ON messages (chat) WHERE block IS NULL;
  CREATE INDEX with_lost_versions ON messages (guid) WHERE lost IS NOT NULL;
  CREATE VIRTUAL TABLE search USING fts5(
    words, past_words, content = messages, content_rowid = id, tokenize = 'trigram case_sensitive 1', detail = none, columnsize = 0);
  CREATE VIRTUAL TABLE trigrams USING fts5vocab(search, instance);
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};`;

type StateName =
  /** Of the backup that the index is of. */
  | "fingerprint"
  /** The release that last wrote it. */
  | "version"
  | "people"
  /** Set once it has a checksum, so that a lost checksum is not taken for an index of an earlier release. */
  | "has-checksum"
  /** With the fingerprint of each backup whose messages it has. */
  | `took ${string}`
  /** Set once the user has asked for an index of an encrypted backup. */
  | "keeps-encrypted";

/** Opens an index for reading, unless it is known to be lost or damaged; undefined if there is none. */
export function openIndex(path: string, waitMs: number): Database | undefined {
  const damage = knownDamage(path);
  if (damage) throw damage;
  return openTables(path, waitMs);
}

/**
 * Opens an index that has been written, whatever its checksum says. It keeps SQLite's rollback journal,
 * which unlike a WAL works on network shares and read-only disks and keeps no old pages around.
 */
export function openTables(path: string, waitMs: number): Database | undefined {
  if (!existsSync(path)) return undefined;
  // Not read-only, so that SQLite can undo an update that was killed. It falls back by itself.
  const database = openDatabase(path, { fileMustExist: true, timeout: waitMs });
  try {
    if (hasTables(database, path)) return database;
  } catch (error) {
    database.close();
    throw error;
  }
  database.close();
  return undefined;
}

/** What `read` finds in the index; undefined if there is none. */
export function consultIndex<T>(path: string, read: (index: Database) => T): T | undefined {
  let index: Database | undefined;
  try {
    index = openIndex(path, LONG_WAIT_MS);
    return index && read(index);
  } catch (error) {
    throw explainIndexError(error, path);
  } finally {
    index?.close();
  }
}

export function ensureTables(database: Database, path: string): void {
  if (!hasTables(database, path)) database.exec(TABLES);
}

export function readState(database: Database, name: StateName): string | undefined {
  return (
    database.prepare<[string], string | null>("SELECT value FROM state WHERE name = ?").pluck().get(name) ??
    undefined
  );
}

export function writeState(database: Database, name: StateName, value: string | undefined): void {
  database.prepare("INSERT OR REPLACE INTO state VALUES (?, ?)").run(name, value ?? null);
}

/** Whether the index says exactly what this release would read from the backup with this fingerprint. */
export function isIndexOf(database: Database, fingerprint: string | undefined): boolean {
  return (
    fingerprint !== undefined &&
    readState(database, "fingerprint") === fingerprint &&
    readState(database, "version") === packageVersion()
  );
}

/** How much of the backup with this fingerprint the index has taken in: "part" if some of it was unreadable. */
export function takenIn(database: Database, fingerprint: string): "all" | "part" | undefined {
  const took = readState(database, `took ${fingerprint}`);
  if (took !== undefined) return took === "part" ? "part" : "all";
  // An earlier release names only the last one.
  return readState(database, "fingerprint") === fingerprint ? "all" : undefined;
}

export function busy(path: string, cause: unknown): IbackupError {
  return new IbackupError("STORE_LOCKED", `Another command is using the message index ${path}.`, {
    hint: "Try again when it has finished.",
    cause,
  });
}

export function explainIndexError(error: unknown, path: string): IbackupError {
  if (error instanceof IbackupError) return error;
  if (errnoOf(error)?.startsWith("SQLITE_BUSY")) return busy(path, error);
  return isCorruption(error) || error instanceof SyntaxError
    ? damageError(path, CORRUPT, error)
    : toIbackupError(error, path);
}

function hasTables(database: Database, path: string): boolean {
  const version = Number(database.pragma("user_version", { simple: true }));
  if (version > FORMAT_VERSION) {
    throw new IbackupError("FORMAT_TOO_NEW", `A newer release of ibackup wrote the message index ${path}.`, {
      hint: "Upgrade ibackup. The index was left as it is.",
    });
  }
  if (database.pragma("application_id", { simple: true }) === APPLICATION_ID) return true;
  if (database.prepare("SELECT 1 FROM sqlite_master").get()) throw damageError(path, CORRUPT);
  return false;
}
