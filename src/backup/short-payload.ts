import type { Entry } from "./entry.js";
import { hasPaddedPages } from "./keys/cipher.js";
import { type BackupProblem, fileProblem } from "./problems.js";
import { declaredLength } from "./sqlite-file.js";
import type { StoredFile } from "./stored-file.js";

/** The phone sends compacted copies of databases, whose listed size says nothing. */
const DATABASE_NAME = /(\.(db|sqlite\w*|sql|storedata|store|plsql|kgdb)|-(wal|shm|journal))$/i;

/** The warning for a payload that looks cut. For one that no digest, checksum or padding vouches for. */
export function shortness(
  entry: Entry,
  { path, stats }: StoredFile,
  encrypted: boolean,
): BackupProblem | undefined {
  const isDatabase = DATABASE_NAME.test(entry.path);
  if (stats.size >= entry.size && !isDatabase) return undefined;
  try {
    const needed = encrypted ? undefined : declaredLength(path);
    if (needed !== undefined && stats.size < needed)
      return fileProblem(
        entry,
        "size-mismatch",
        `${stats.size} bytes stored, ${needed} in its SQLite header`,
      );
    if (encrypted ? hasPaddedPages(stats.size) : needed !== undefined) return undefined;
  } catch {
    // It is short all the same, and whoever reads it reports the failure.
  }
  if (isDatabase) return undefined;
  return fileProblem(entry, "size-mismatch", `${stats.size} bytes stored, ${entry.size} listed`);
}
