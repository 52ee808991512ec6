import { sleep } from "../core/abort.js";
import { hasCode, IbackupError } from "../core/errors.js";
import { type Afc, type AfcHandle, isAfcRefusal } from "./afc.js";
import { NOTIFICATION, type Notifications } from "./notifications.js";

const LOCK_FILE = "/com.apple.itunes.lock_sync";
const ATTEMPTS = 50;
const RETRY_MS = 200;

/** Runs `work` under the lock by which hosts keep out of each other's backups and restores. */
export async function withSyncLock<Result>(
  afc: Afc,
  notifications: Notifications | undefined,
  signal: AbortSignal,
  work: () => Promise<Result>,
): Promise<Result> {
  let file: AfcHandle | undefined;
  let locked = false;
  notifications?.post(NOTIFICATION.syncWillStart);
  try {
    file = await afc.open(LOCK_FILE, "update").catch(unlessRefusal);
    notifications?.post(NOTIFICATION.syncLockRequest);
    locked = file !== undefined && (await acquire(afc, file, signal));
    notifications?.post(NOTIFICATION.syncDidStart);
    return await work();
  } finally {
    // After a restore the phone is already restarting, so failures here must not mask the result.
    const release = async (): Promise<void> => {
      if (file && locked) await afc.lock(file, "unlock");
      if (file) await afc.closeFile(file);
    };
    await afc.briefly(release);
    notifications?.post(NOTIFICATION.syncDidFinish);
  }
}

/** The lock is a courtesy, so a phone that refuses it, being full for example, is still backed up. */
function unlessRefusal(error: unknown): undefined {
  if (!isAfcRefusal(error)) throw error;
}

async function acquire(afc: Afc, file: AfcHandle, signal: AbortSignal): Promise<boolean> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    try {
      await afc.lock(file, "exclusive");
      return true;
    } catch (error) {
      if (!hasCode(error, "DEVICE_BUSY")) return unlessRefusal(error) ?? false;
    }
    await sleep(RETRY_MS, signal);
  }
  throw new IbackupError("DEVICE_BUSY", "Another program is syncing with the phone.", {
    hint: "Wait for Finder, iTunes or the other backup to finish, then try again.",
  });
}
