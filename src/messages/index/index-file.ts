import { closeSync, existsSync, openSync } from "node:fs";
import { isCorruption } from "../../backup/sqlite-file.js";
import { IbackupError } from "../../core/errors.js";
import { PRIVATE_FILE } from "../../core/files.js";
import { type Database, openDatabase } from "../../core/sqlite.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";

import { packageVersion } from "../../core/version.js";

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
  /** Set once the user has asked for an index of an encrypted backup. */
  | "keeps-encrypted";

/**
 * Opens an index that has been written; undefined if there is none. It keeps SQLite's rollback journal,
 * which unlike a WAL works on network shares and read-only disks and keeps no old pages around.
 */
export function openIndex(path: string, waitMs: number): Database | undefined {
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

/** Runs `write` in one transaction, on the index or on a new one. */
export async function writeIndex<T>(path: string, write: (database: Database) => Promise<T>): Promise<T> {
  closeSync(openSync(path, "a", PRIVATE_FILE));
  const database = openDatabase(path, { timeout: LONG_WAIT_MS });
  try {
    database.exec(
      "PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -8192; BEGIN IMMEDIATE",
    );
    if (!hasTables(database, path)) database.exec(TABLES);
    const result = await write(database);
    database.exec("COMMIT");
    return result;
  } finally {
    database.close();
  }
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

export function explainIndexError(error: unknown, path: string): IbackupError {
  if (errnoOf(error)?.startsWith("SQLITE_BUSY") && !(error instanceof IbackupError)) {
    return new IbackupError("STORE_LOCKED", `Another command is updating the message index ${path}.`, {
      hint: "Try again when it has finished.",
      cause: error,
    });
  }
  return isCorruption(error) || error instanceof SyntaxError
    ? damaged(path, error)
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
  if (database.prepare("SELECT 1 FROM sqlite_master").get()) throw damaged(path, undefined);
  return false;
}

function damaged(path: string, cause: unknown): IbackupError {
  return new IbackupError("MALFORMED_DATA", `The message index ${path} is damaged.`, {
    hint: "It may hold messages that no backup has, so it was left as it is. Move it away, then run `ibackup messages index --all-snapshots`.",
    cause,
  });
}
