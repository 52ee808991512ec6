// The index holds messages that exist nowhere else, so every later release must open each of its formats.

import { IbackupError } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import { type AppChoice, isChosen, PREFIXES, type Prefix } from "../model/accounts.js";
import { CORRUPT, damageError } from "./checksum.js";

export const FORMAT_VERSION = 2;
/** "ibMI" */
const APPLICATION_ID = 0x69624d49;

/** The `block` of a message that came from elsewhere, and has never been on the phone. */
export const IMPORTED = -2;
// Conditions on a row of `messages`. A query must spell them so, to use the partial indexes.
export const IS_ABSENT = `ifnull(block, ${IMPORTED}) = ${IMPORTED}`;
export const IS_REPLY = `instr(json, '"replyTo":')`;
export const HAS_FILES = `instr(json, '"storedPath":"')`;

/** The condition that a guid or a chat's id is of this account. "+" keeps SQLite from sorting by it. */
export const isOfAccount = (prefix: Prefix, column: string): string =>
  prefix === "" ? `NOT ${isOfApp("whatsapp", column)}` : `+${column} GLOB '${prefix}*'`;

export function isOfApp(choice: AppChoice, column: string): string {
  if (choice === "all") return "1";
  const chosen = PREFIXES.filter((prefix) => isChosen(choice, prefix));
  return `(${chosen.map((prefix) => isOfAccount(prefix, column)).join(" OR ")})`;
}

/**
 * A message's `id` is its time in milliseconds, or the next free number, so that the search table gives
 * the newest first without sorting. `block` says where in the phone's database it is: nowhere, if it is gone.
 * `lost` has versions of its text that the phone no longer has. `forgotten` has hashes of guids.
 */
const FORMAT_1 = `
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
  PRAGMA application_id = ${APPLICATION_ID};`;

/**
 * `imported` has the chats, people and cards of other sources, and links between groups that share messages.
 * `rank` says how recent the source of a row was; a reaction without one is the phone's. `files` has the
 * kept attachments, each under the SHA-256 of its stored bytes, with the key if those are encrypted.
 */
const addedTables = (schema: "main" | "temp"): string => `
  CREATE TABLE ${schema}.imported (kind TEXT, key TEXT, rank INT NOT NULL, json TEXT NOT NULL, PRIMARY KEY (kind, key));
  CREATE TABLE ${schema}.reactions (target TEXT, guid TEXT, rank INT, json TEXT NOT NULL, PRIMARY KEY (target, guid));
  CREATE TABLE ${schema}.files (message TEXT, guid TEXT, name TEXT NOT NULL, size INT NOT NULL,
    sha256 TEXT NOT NULL, key BLOB, PRIMARY KEY (message, guid)) WITHOUT ROWID;`;

/** `place` orders the imported messages of one moment. Every backup is read again, for its attachments. */
const TO_FORMAT_2 = `
  ${addedTables("main")}
  ALTER TABLE messages ADD COLUMN rank INT;
  ALTER TABLE messages ADD COLUMN place INT;
  DROP INDEX gone_by_chat;
  CREATE INDEX absent_by_chat ON messages (chat) WHERE ${IS_ABSENT};
  CREATE INDEX replies ON messages (json ->> 'replyTo') WHERE ${IS_REPLY};
  CREATE INDEX with_files ON messages (block) WHERE ${HAS_FILES};
  DELETE FROM state WHERE name IN ('version', 'fingerprint') OR name GLOB 'took *';
  PRAGMA user_version = 2;`;

/** 0 for a database that has no tables yet. */
export function formatOf(database: Database, path: string): number {
  const version = Number(database.pragma("user_version", { simple: true }));
  if (version > FORMAT_VERSION) throw tooNew(path);
  if (database.pragma("application_id", { simple: true }) === APPLICATION_ID && version > 0) return version;
  if (database.prepare("SELECT 1 FROM sqlite_master").get()) throw damageError(path, CORRUPT);
  return 0;
}

export function tooNew(path: string): IbackupError {
  return new IbackupError("FORMAT_TOO_NEW", `A newer release of ibackup wrote the message index ${path}.`, {
    hint: "Upgrade ibackup. The index was left as it is.",
  });
}

/** Makes or migrates the tables, within the caller's transaction. */
export function upgrade(database: Database, path: string): void {
  for (const step of [FORMAT_1, TO_FORMAT_2].slice(formatOf(database, path))) database.exec(step);
}

/** Lets an older format be read without writing to it. */
export function pretendUpgraded(database: Database): void {
  database.exec(`PRAGMA temp_store = MEMORY; ${addedTables("temp")}`);
}

type StateName =
  /** Of the backup that the index is of. */
  | "fingerprint"
  /** The release that last wrote it. */
  | "version"
  /** Why the index has an earlier backup's version of an account: "damaged" or "withheld". */
  | `${Prefix}is-behind`
  /** The release and the files of which the index has all that an account's database says. */
  | `${Prefix}stamp`
  /** The people of each account in that backup, and its address book. */
  | `${Prefix}people`
  | "contacts"
  /** Set once it has a checksum, so that a lost one is not taken for an index of an earlier release. */
  | "has-checksum"
  /** With the fingerprint of each backup whose messages it has. */
  | `took ${string}`
  /** An earlier release was told to index encrypted backups in the clear. */
  | "keeps-encrypted";

export function readState(database: Database, name: StateName): string | undefined {
  return (
    database.prepare<[string], string | null>("SELECT value FROM state WHERE name = ?").pluck().get(name) ??
    undefined
  );
}

export function writeState(database: Database, name: StateName, value: string | undefined): void {
  database.prepare("INSERT OR REPLACE INTO state VALUES (?, ?)").run(name, value ?? null);
}
