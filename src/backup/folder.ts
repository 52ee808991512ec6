import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { IbackupError } from "../core/errors.js";
import { errnoOf, isMissing, toIbackupError } from "../core/system-errors.js";
import { isMessagesOnly } from "./summary.js";

const SIGNS_OF_A_BACKUP = ["Manifest.db", "Manifest.mbdb", "Manifest.plist", "Status.plist"];

/** Whether a folder looks like a backup, be it whole or broken. */
export function isBackupFolder(path: string): boolean {
  return SIGNS_OF_A_BACKUP.some((name) => existsSync(join(path, name)));
}

/** The backup at `path`, or the only one directly inside it. */
export function findBackupFolder(path: string): string {
  const folder = findBackupOrCopy(path);
  if (isMessagesOnly(folder)) throw notABackup(`${folder} holds only a phone's messages`);
  return folder;
}

export function notABackup(fact: string): IbackupError {
  return new IbackupError("UNSUPPORTED", `${fact}, and that is not a backup.`, {
    hint: "The `ibackup messages` commands read them, as does `ibackup contacts export`, and `ibackup verify --all` checks those in a store. `ibackup pull --only all` makes a backup.",
  });
}

/** As `findBackupFolder`, and takes a messages-only copy too. */
export function findBackupOrCopy(path: string): string {
  if (isBackupFolder(path)) return path;
  const names = listFolder(path).filter((name) => isBackupFolder(join(path, name)));
  if (names[0] !== undefined && names.length === 1) return join(path, names[0]);
  if (names.length > 1) {
    throw new IbackupError(
      "INVALID_ARGUMENT",
      `${path} holds ${names.length} backups: ${names.join(", ")}.`,
      {
        hint: "Name the folder of one of them.",
      },
    );
  }
  throw new IbackupError("NOT_FOUND", `${path} is not a backup, and holds none.`, {
    hint: "A backup is the folder that has Manifest.db in it. `ibackup backups` lists the ones it can find.",
  });
}

/** The names in a folder that may hold backups. */
export function listFolder(path: string): string[] {
  try {
    return readdirSync(path).sort();
  } catch (cause) {
    if (errnoOf(cause) === "ENOTDIR" && existsSync(path)) {
      throw new IbackupError("NOT_FOUND", `${path} is a file, and a backup is a folder.`, {
        hint: "Name the folder that has Manifest.db in it. An archive must be unpacked first.",
      });
    }
    if (isMissing(cause)) {
      throw new IbackupError("NOT_FOUND", `There is no folder ${path}.`, {
        hint: "Name a backup folder. `ibackup backups` lists the ones it can find.",
      });
    }
    throw toIbackupError(cause, path);
  }
}
