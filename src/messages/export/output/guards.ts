import { realpathSync } from "node:fs";
import { dirname } from "node:path";
import { isBackupFolder } from "../../../backup/folder.js";
import { IbackupError } from "../../../core/errors.js";
import { ifPresent } from "../../../core/files.js";

/** Refuses a folder, existing or not, that lies in any backup once links are followed. */
export function refuseInsideBackup(folder: string): void {
  const real = ifPresent(() => realpathSync(folder));
  if (real && isBackupFolder(real)) {
    throw new IbackupError("INVALID_ARGUMENT", `The export would be written inside the backup ${real}.`, {
      hint: "Choose a place outside it, so that the backup stays as the phone made it.",
    });
  }
  const parent = dirname(real ?? folder);
  if (parent !== (real ?? folder)) refuseInsideBackup(parent);
}

export function notOurs(path: string): IbackupError {
  return new IbackupError(
    "OUTPUT_EXISTS",
    `${path} is in the way: no export wrote it, or it has changed since.`,
    {
      hint: "Move it away, or export to another place.",
    },
  );
}
