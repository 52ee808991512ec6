import { createHash } from "node:crypto";
import { existsSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { hasCode, throwIfCancelled } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import type { Database } from "../../core/sqlite.js";
import { errnoOf } from "../../core/system-errors.js";
import {
  CORRUPT,
  type Contents,
  commitsIn,
  type Damage,
  evidentDamage,
  journalPath,
  mayHaveChanged,
  readChecksum,
  unreadable,
} from "./checksum.js";
import { explainIndexError, LONG_WAIT_MS, openTables } from "./index-file.js";
import { isSealed } from "./sealed.js";
import { readState } from "./tables.js";

const LOST_CHECKSUM: Damage = { kind: "checksum", what: "has lost its checksum" };

export type Finding =
  | { status: "none" }
  | { status: "sound"; contents: Contents }
  /** SQLite finds nothing wrong, but no checksum vouches for the bytes. `why` follows "because". */
  | { status: "unvouched"; contents: Contents; why: string }
  | ({ status: "damaged" } & Damage);

/** Reads a whole index, and holds it against its checksum. The caller has the lock, and no connection. */
export async function examine(path: string, signal?: AbortSignal): Promise<Finding> {
  const damaged = (damage: Damage): Finding => ({ status: "damaged", ...damage });
  const checksum = readChecksum(path);
  const evident = evidentDamage(path, checksum);
  if (evident && evident.kind !== "checksum") return damaged(evident);
  const sound = checksum === "garbled" ? undefined : checksum;
  try {
    const mayDiffer = !sound || mayHaveChanged(path, sound);
    // Opening undoes an update that was killed.
    if (existsSync(journalPath(path)) && !isSealed(path)) openTables(path, LONG_WAIT_MS)?.close();
    if (!sound?.contents && !ifPresent(() => statSync(path).size)) return { status: "none" };
    const contents = await measure(path, signal);
    if (contents.sha256 === sound?.contents?.sha256) return { status: "sound", contents };
    if (!mayDiffer) return damaged({ kind: "content", what: "does not have its recorded checksum" });

    if (isSealed(path)) {
      // Whoever opens it with its password finds out whether it is whole.
      if (!sound) return damaged(evident ?? LOST_CHECKSUM);
      return { status: "unvouched", contents, why: "its last update was interrupted" };
    }
    const index = openTables(path, LONG_WAIT_MS);
    try {
      if (!index || !holdsTogether(index)) return damaged(CORRUPT);
      if (evident) return damaged(evident);
      if (!checksum && readState(index, "has-checksum")) return damaged(LOST_CHECKSUM);
    } finally {
      index?.close();
    }
    const why = sound?.writing ? "its last update was interrupted" : "it was last written without a checksum";
    return { status: "unvouched", contents, why };
  } catch (thrown) {
    const error = explainIndexError(thrown, path);
    if (hasCode(error, "MALFORMED_DATA") || errnoOf(error) === "SQLITE_ERROR") return damaged(CORRUPT);
    if (/^(EIO|EACCES|EPERM|EBADMSG|SQLITE_IOERR_READ)$/.test(errnoOf(error) ?? ""))
      return damaged(unreadable(error));
    throw error;
  }
}

export async function measure(path: string, signal?: AbortSignal): Promise<Contents> {
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(1 << 20);
  const file = await open(path);
  try {
    for (let size = 0, commits = -1; ; ) {
      throwIfCancelled(signal);
      const chunk = buffer.subarray(0, (await file.read(buffer)).bytesRead);
      if (chunk.length === 0) return { sha256: hash.digest("hex"), size, commits };
      if (size === 0) commits = commitsIn(chunk);
      hash.update(chunk);
      size += chunk.length;
    }
  } finally {
    await file.close();
  }
}

function holdsTogether(index: Database): boolean {
  if (index.pragma("integrity_check(1)", { simple: true }) !== "ok") return false;
  if (index.prepare("SELECT 1 FROM messages WHERE NOT json_valid(json)").get()) return false;
  try {
    // Compares the search table with the messages. It changes nothing, but counts as a write.
    index.exec("BEGIN; INSERT INTO search (search, rank) VALUES ('integrity-check', 1); ROLLBACK");
  } catch (error) {
    if (!errnoOf(error)?.startsWith("SQLITE_READONLY")) throw error;
  }
  return true;
}
