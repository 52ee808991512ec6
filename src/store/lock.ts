import { existsSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { sleep } from "../core/abort.js";
import { hasCode, IbackupError } from "../core/errors.js";
import { ifReadable, PRIVATE_FILE } from "../core/files.js";
import { openDatabase } from "../core/sqlite.js";
import { errnoOf } from "../core/system-errors.js";
import type { PhoneLayout } from "./layout.js";

const LOOK_EVERY_MS = 100;
const HANDOVER_MS = 10_000;

/** There while the lock is held for a check that can wait. Removing it asks for the lock. */
const offerFile = (layout: PhoneLayout): string => join(dirname(layout.lock), "checking");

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

/** As `lockPhone`, but a holder that has offered the lock is asked for it, and waited for. */
export async function claimPhone(layout: PhoneLayout): Promise<() => void> {
  for (let askedAt: number | undefined; ; await sleep(LOOK_EVERY_MS)) {
    try {
      return lockPhone(layout);
    } catch (error) {
      if (!hasCode(error, "STORE_LOCKED")) throw error;
      askedAt ??= ifReadable(() => {
        rmSync(offerFile(layout));
        return performance.now();
      });
      if (askedAt === undefined || performance.now() - askedAt > HANDOVER_MS) throw error;
    }
  }
}

/** For the lock's holder: calls `onAsked` when somebody claims it, until the function that this gives is called. */
export function offerLock(layout: PhoneLayout, onAsked: () => void): () => void {
  const file = offerFile(layout);
  const timer = ifReadable(() => {
    writeFileSync(file, "", { mode: PRIVATE_FILE });
    return setInterval(() => existsSync(file) || onAsked(), LOOK_EVERY_MS);
  });
  return () => {
    clearInterval(timer);
    ifReadable(() => rmSync(file));
  };
}
