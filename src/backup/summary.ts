import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { hasCode } from "../core/errors.js";
import { ifPresent, ifReadable } from "../core/files.js";
import { parsePlistFile } from "../plist/parse.js";
import { asDate, asDict, asString, type PlistDict } from "../plist/values.js";

/** Real ones reach 10 MB. */
const MAX_PLIST_BYTES = 256 * 1024 * 1024;

/** The `SnapshotState` of a messages-only copy at rest. Phones and tools restore only what says "finished". */
export const MESSAGES_ONLY = "messages-only";

export type BackupPlistName = "Info.plist" | "Status.plist" | "Manifest.plist";

/** A backup folder, or for one that is still being put together, where each top-level file lies. */
export type BackupTop = string | ((name: string) => string);

export const topFile = (top: BackupTop, name: string): string =>
  typeof top === "string" ? join(top, name) : top(name);

/** What a backup's plists say about it. No password is needed; what they lack is null. */
export interface BackupSummary {
  udid: string | null;
  deviceName: string | null;
  productType: string | null;
  iosVersion: string | null;
  date: Date | null;
  encrypted: boolean;
}

/** One of a backup's plists, or `undefined` if it is missing, empty or garbled. */
export function readBackupPlist(folder: BackupTop, name: BackupPlistName): PlistDict | undefined {
  const path = topFile(folder, name);
  const stats = ifPresent(() => statSync(path));
  if (!stats?.isFile() || stats.size > MAX_PLIST_BYTES) return undefined;
  try {
    return asDict(parsePlistFile(readFileSync(path)));
  } catch (error) {
    if (hasCode(error, "MALFORMED_DATA")) return undefined;
    throw error;
  }
}

/** As `readBackupPlist`, for readers that go on without one that the disk refuses or fails to give. */
export function plistIfReadable(folder: BackupTop, name: BackupPlistName): PlistDict | undefined {
  return ifReadable(() => readBackupPlist(folder, name));
}

export function readBackupSummary(folder: BackupTop, read = readBackupPlist): BackupSummary {
  const manifest = read(folder, "Manifest.plist");
  const lockdown = asDict(manifest?.Lockdown);
  // Info.plist is megabytes of XML, so it is read only for what the manifest lacks.
  let info: PlistDict | undefined;
  const fromInfo = (key: string): unknown => {
    info ??= read(folder, "Info.plist") ?? {};
    return info[key];
  };
  const text = (lockdownKey: string, infoKey: string): string | null =>
    asString(lockdown?.[lockdownKey]) ?? asString(fromInfo(infoKey)) ?? null;
  return {
    udid: text("UniqueDeviceID", "Target Identifier"),
    deviceName: text("DeviceName", "Device Name"),
    productType: text("ProductType", "Product Type"),
    iosVersion: text("ProductVersion", "Product Version"),
    date:
      asDate(read(folder, "Status.plist")?.Date) ??
      asDate(manifest?.Date) ??
      asDate(fromInfo("Last Backup Date")) ??
      null,
    encrypted: manifest?.IsEncrypted === true,
  };
}

/** Whether a folder is what `pull --only messages` keeps, wherever it lies. */
export const isMessagesOnly = (folder: BackupTop): boolean =>
  plistIfReadable(folder, "Status.plist")?.SnapshotState === MESSAGES_ONLY;

/** Why a folder is not a finished backup, judged by its top-level files; `undefined` if it is one. */
export function whyUnfinished(folder: BackupTop, read = readBackupPlist): string | undefined {
  const state = asString(read(folder, "Status.plist")?.SnapshotState);
  if (state === undefined) return "its Status.plist is missing or unreadable";
  if (state === MESSAGES_ONLY) return "it is a copy of the messages alone";
  if (state !== "finished") return `it was interrupted while ${state}`;
  if (!read(folder, "Manifest.plist")) return "its Manifest.plist is missing, empty or unreadable";
  const hasContent = (name: string): boolean =>
    (ifPresent(() => statSync(topFile(folder, name)))?.size ?? 0) > 0;
  if (!hasContent("Manifest.db") && !hasContent("Manifest.mbdb"))
    return "its Manifest.db is missing or empty";
  return undefined;
}
