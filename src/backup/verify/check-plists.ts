import { existsSync } from "node:fs";
import { join } from "node:path";
import { asString } from "../../plist/values.js";
import { type BackupProblem, backupProblem } from "../problems.js";
import { type BackupPlistName, readBackupPlist } from "../summary.js";

export interface Findings {
  problems: BackupProblem[];
  /** Oddities that healthy backups can have too. */
  warnings: BackupProblem[];
}

export function checkPlists(folder: string, { problems, warnings }: Findings): void {
  const lacking = (name: BackupPlistName, consequence: string): BackupProblem =>
    backupProblem(
      "bad-plist",
      `${name} is ${existsSync(join(folder, name)) ? "empty or garbled" : "missing"}, ${consequence}.`,
    );
  const status = readBackupPlist(folder, "Status.plist");
  const state = asString(status?.SnapshotState);
  if (!status) problems.push(lacking("Status.plist", "so a phone will not restore the backup"));
  else if (state === undefined)
    warnings.push(backupProblem("bad-plist", "Status.plist does not say whether the backup was finished."));
  else if (state !== "finished")
    problems.push(
      backupProblem(
        "unfinished",
        `The backup is incomplete: it is still running, or was interrupted while ${state}.`,
      ),
    );
  if (!readBackupPlist(folder, "Manifest.plist"))
    problems.push(lacking("Manifest.plist", "so a phone will not restore the backup"));
  if (!readBackupPlist(folder, "Info.plist"))
    warnings.push(lacking("Info.plist", "which matters only to a restore"));
}
