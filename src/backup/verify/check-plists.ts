import { existsSync } from "node:fs";
import { errnoOf } from "../../core/system-errors.js";
import { asString, type PlistDict } from "../../plist/values.js";
import { type BackupProblem, backupProblem, type ReadReport, storedFileProblem } from "../problems.js";
import { type BackupPlistName, type BackupTop, readBackupPlist, topFile } from "../summary.js";

export interface Plists {
  status: PlistDict | undefined;
  manifest: PlistDict | undefined;
}

export function checkPlists(top: BackupTop, { problems, warnings }: ReadReport, isCopy = false): Plists {
  const read = (
    name: BackupPlistName,
    ifLacking: BackupProblem[],
    consequence: string,
  ): PlistDict | undefined => {
    try {
      const plist = readBackupPlist(top, name);
      if (plist) return plist;
      const state = existsSync(topFile(top, name)) ? "empty or garbled" : "missing";
      ifLacking.push(backupProblem("bad-plist", `${name} is ${state}, so ${consequence}.`));
    } catch (error) {
      if (errnoOf(error) === undefined) throw error;
      problems.push(storedFileProblem(name, "unreadable", errnoOf(error)));
    }
    return undefined;
  };
  if (isCopy) return { status: undefined, manifest: read("Manifest.plist", problems, "its keys are lost") };
  const status = read("Status.plist", problems, "a phone will not restore the backup");
  const state = asString(status?.SnapshotState);
  if (status && state === undefined) {
    // One with a version is a phone's, and a phone always says.
    (status.Version === undefined ? warnings : problems).push(
      backupProblem("bad-plist", "Status.plist does not say whether the backup was finished."),
    );
  } else if (status && state !== "finished") {
    problems.push(
      backupProblem(
        "unfinished",
        `The backup is incomplete: it is still running, or was interrupted while ${state}.`,
      ),
    );
  }
  const manifest = read("Manifest.plist", problems, "a phone will not restore the backup");
  read("Info.plist", warnings, "a restore queues no apps for reinstalling");
  return { status, manifest };
}
