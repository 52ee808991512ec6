import { existsSync } from "node:fs";
import type { ClassKeys } from "../../backup/keys/class-keys.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { isCorruption } from "../../backup/sqlite-file.js";
import { IbackupError } from "../../core/errors.js";
import { type Database, openDatabase } from "../../core/sqlite.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import { packageVersion } from "../../core/version.js";
import { CORRUPT, damageError, knownDamage } from "./checksum.js";
import { isSealed, type Notes, readNotes, unseal } from "./sealed.js";
import { FORMAT_VERSION, formatOf, pretendUpgraded, readState } from "./tables.js";

export const LONG_WAIT_MS = 30_000;

export interface OpenIndex {
  database: Database;
  /** What opened it, if it is sealed. */
  keys?: ClassKeys;
  close(): void;
}

/** Opens an index for reading, unless it is known to be lost or damaged; undefined if there is none. */
export async function openIndex(
  path: string,
  unlocker: Unlocker,
  waitMs = LONG_WAIT_MS,
): Promise<OpenIndex | undefined> {
  let index: OpenIndex | undefined;
  try {
    throwIfDamaged(path);
    if (isSealed(path)) {
      const { copy, keys } = await unseal(path, unlocker);
      index = { database: copy.database, keys, close: () => copy.close() };
    } else {
      const database = openTables(path, waitMs);
      index = database && { database, close: () => database.close() };
    }
    if (index && formatOf(index.database, path) < FORMAT_VERSION) pretendUpgraded(index.database);
    return index;
  } catch (error) {
    index?.close();
    throw explainIndexError(error, path);
  }
}

/**
 * Opens a plain index that has been written, whatever its checksum says. It keeps SQLite's rollback journal,
 * which unlike a WAL works on network shares and read-only disks and keeps no old pages around.
 */
export function openTables(path: string, waitMs: number): Database | undefined {
  if (!existsSync(path)) return undefined;
  // Not read-only, so that SQLite can undo an update that was killed. It falls back by itself.
  const database = openDatabase(path, { fileMustExist: true, timeout: waitMs });
  try {
    if (formatOf(database, path) > 0) return database;
  } catch (error) {
    database.close();
    throw error;
  }
  database.close();
  return undefined;
}

export interface IndexSummary extends Notes {
  /** "plain-by-request": its owner told an earlier release to keep encrypted backups' messages in the clear. */
  protection: "sealed" | "plain" | "plain-by-request";
}

/** What an index tells without its password; undefined if there is none. */
export function readSummary(path: string): IndexSummary | undefined {
  let database: Database | undefined;
  try {
    throwIfDamaged(path);
    if (isSealed(path)) return { ...readNotes(path), protection: "sealed" };
    database = openTables(path, LONG_WAIT_MS);
    if (!database) return undefined;
    const protection = readState(database, "keeps-encrypted") === undefined ? "plain" : "plain-by-request";
    return { ...notesOf(database), protection };
  } catch (error) {
    throw explainIndexError(error, path);
  } finally {
    database?.close();
  }
}

export function notesOf(database: Database): Notes {
  // What an older format has read must be read again.
  if (database.pragma("user_version", { simple: true }) !== FORMAT_VERSION)
    return { fingerprint: undefined, version: undefined, took: {}, files: [] };
  const took = "SELECT substr(name, 6), value FROM state WHERE name GLOB 'took *'";
  return {
    fingerprint: readState(database, "fingerprint"),
    version: readState(database, "version"),
    took: Object.fromEntries(database.prepare<[], [string, string]>(took).raw().all()),
    get files() {
      return database.prepare<[], string>("SELECT DISTINCT sha256 FROM files").pluck().all();
    },
  };
}

/** Whether the index says exactly what this release would read from the backup with this fingerprint. */
export function isIndexOf(notes: Notes | undefined, fingerprint: string | undefined): boolean {
  return (
    fingerprint !== undefined && notes?.fingerprint === fingerprint && notes.version === packageVersion()
  );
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

function throwIfDamaged(path: string): void {
  const damage = knownDamage(path);
  if (damage) throw damage;
}
