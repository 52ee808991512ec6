import { writeFileSync } from "node:fs";
import { IbackupError } from "../core/errors.js";
import { PRIVATE_FILE } from "../core/files.js";
import { openDatabase } from "../core/sqlite.js";
import { errnoOf } from "../core/system-errors.js";
import type { PhoneLayout } from "./layout.js";

/**
 * Takes the right to write one phone's part of a store, and gives the function that returns it.
 * It is the system's lock on an empty SQLite file, so it ends with the process, however that ends.
 */
export function lockPhone(layout: PhoneLayout): () => void {
  try {
    // Only ever created: closing any descriptor of the file would drop this process's lock on it.
    writeFileSync(layout.lock, "", { flag: "wx", mode: PRIVATE_FILE });
  } catch (error) {
    if (errnoOf(error) !== "EEXIST") throw error;
  }
  const database = openDatabase(layout.lock, { timeout: 0 });
  try {
    // Without a journal file the lock works on a full disk, where pruning is most needed.
    database.pragma("journal_mode = MEMORY");
    database.exec("BEGIN EXCLUSIVE");
    return () => database.close();
  } catch (error) {
    database.close();
    if (errnoOf(error) !== "SQLITE_BUSY") throw error;
    throw new IbackupError(
      "STORE_LOCKED",
      `Another ibackup is already writing ${layout.udid} in ${layout.store}.`,
      {
        hint: "Wait for it to finish. A lock ends with its process, so there is nothing to clean up.",
      },
    );
  }
}
