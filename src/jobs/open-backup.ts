import { resolve } from "node:path";
import { type Backup, type OpenBackupOptions, openBackup as openFolder } from "../backup/backup.js";
import { hasCode } from "../core/errors.js";
import { checkStoreAbove } from "../store/disk/mounts.js";

/** Opens a backup of any iOS version from 5 on, encrypted or not. Nothing in it is ever changed. */
export async function openBackup(path: string, options: OpenBackupOptions = {}): Promise<Backup> {
  try {
    return await openFolder(path, options);
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) checkStoreAbove(resolve(path));
    throw error;
  }
}
