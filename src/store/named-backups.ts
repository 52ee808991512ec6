// The backups that can be named without a path, and how a typed name fits them.
import { basename, join } from "node:path";
import { isBackupFolder, listFolder } from "../backup/folder.js";
import { layersOf } from "../backup/layers.js";
import { type Location, usualLocations } from "../backup/locations.js";
import { isMessagesOnly, plistIfReadable, readBackupSummary } from "../backup/summary.js";
import { canonicalUdid, sameUdid } from "../core/device-id.js";
import { hasCode, IbackupError } from "../core/errors.js";
import { toIbackupError } from "../core/system-errors.js";
import { foldName } from "../core/text.js";
import type { PhoneLayout } from "./layout.js";
import { copyIfNewer } from "./messages-copy.js";
import { listSnapshots } from "./snapshots.js";

export interface NamedBackup {
  udid: string;
  deviceName: string | null;
  date: Date | null;
  path: string;
  source: Location["source"] | "store";
}

/** The newest backup of each of these phones that has one. With `copiesToo`, a newer messages-only copy counts. */
export function newestInStore(phones: readonly PhoneLayout[], copiesToo = false): NamedBackup[] {
  return phones.flatMap((layout) => {
    const [backup] = listSnapshots(layout);
    const newest = (copiesToo && copyIfNewer(layout, backup)) || backup;
    if (!newest) return [];
    const { udid, deviceName, date } = newest;
    return { udid, deviceName, date, path: layout.published, source: "store" };
  });
}

/** The other backups that `ibackup backups` lists, finished ones first and then the newest first. */
export function backupsElsewhere(store: string, onError: (error: IbackupError) => void): NamedBackup[] {
  const attempt = <T>(read: () => T[]): T[] => {
    try {
      return read();
    } catch (thrown) {
      const error = toIbackupError(thrown);
      if (!hasCode(error, "NOT_FOUND")) onError(error);
      return [];
    }
  };
  const places = [{ folder: store, source: "store" as const }, ...usualLocations()];
  const found = places.flatMap(({ folder, source }) =>
    attempt(() => (isBackupFolder(folder) ? [folder] : listFolder(folder).map((name) => join(folder, name))))
      .filter((path) => isBackupFolder(path) && !isMessagesOnly(path))
      .flatMap((path) =>
        attempt(() => {
          const { top, unfinished } = layersOf(path);
          const { udid, deviceName, date } = readBackupSummary(top, plistIfReadable);
          const backup = { udid: canonicalUdid(udid ?? basename(path)), deviceName, date, path, source };
          return [{ backup, isUnfinished: unfinished !== undefined }];
        }),
      ),
  );
  return found
    .sort((a, b) => +a.isUnfinished - +b.isUnfinished || byNewest(a.backup, b.backup))
    .map(({ backup }) => backup);
}

export const byNewest = (a: NamedBackup, b: NamedBackup): number => Number(b.date) - Number(a.date);

export function calledExactly(backups: readonly NamedBackup[], text: string): NamedBackup | undefined {
  return (
    backups.find(({ udid }) => sameUdid(udid, text)) ??
    ofOnePhone(
      backups.filter(({ deviceName }) => deviceName !== null && foldName(deviceName) === foldName(text)),
      `"${text}" fits several phones`,
    ) ??
    // The copies that Finder archives differ only in the name of their folder.
    backups.find(({ path }) => foldName(basename(path)) === foldName(text))
  );
}

export function beginningWith(backups: readonly NamedBackup[], text: string): NamedBackup | undefined {
  const bare = (udid: string): string => foldName(udid).replaceAll("-", "");
  if (bare(text) === "") return undefined;
  const fits = ({ udid, deviceName }: NamedBackup): boolean =>
    bare(udid).startsWith(bare(text)) || foldName(deviceName ?? "").startsWith(foldName(text));
  return ofOnePhone(backups.filter(fits), `"${text}" fits several phones`);
}

/** The first of the backups, unless they are of several phones. */
export function ofOnePhone(backups: readonly NamedBackup[], problem: string): NamedBackup | undefined {
  if (backups.every(({ udid }) => udid === backups[0]?.udid)) return backups[0];
  throw new IbackupError("INVALID_ARGUMENT", `${problem}: ${listPhones(backups)}.`, {
    hint: "Name one of them in full, or by its UDID.",
  });
}

export function listPhones(backups: readonly NamedBackup[]): string {
  const labels = backups.map(({ deviceName, udid }) => (deviceName ? `"${deviceName}" (${udid})` : udid));
  return [...new Set(labels)].join(", ");
}
