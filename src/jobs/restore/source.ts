import { basename } from "node:path";
import type { PasswordSource } from "../../backup/keys/unlocker.js";
import { refuseOldLayout } from "../../backup/manifest/old-formats.js";
import { isDecryptedCopy } from "../../backup/manifest/open-manifest.js";
import {
  type BackupSummary,
  plistIfReadable,
  readBackupPlist,
  readBackupSummary,
  whyUnfinished,
} from "../../backup/summary.js";
import { isPlausibleUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { buildXmlPlist } from "../../plist/build.js";
import { asDict, asString, type PlistDict } from "../../plist/values.js";

export interface RestoreSource extends BackupSummary {
  udid: string;
  password: string | undefined;
  /** Info.plist's `Applications`, from which a phone reinstalls apps. */
  applications: PlistDict | undefined;
  /** For a backup without a usable Info.plist, since the phone asks for one. */
  madeUpInfo: Buffer | undefined;
}

/** What a restore needs of a backup. It takes no time, and throws if the backup is plainly of no use. */
export async function readSource(
  path: string,
  passwordSource: PasswordSource | undefined,
): Promise<RestoreSource> {
  const unfinished = whyUnfinished(path);
  if (unfinished !== undefined) {
    refuseOldLayout(path);
    throw unusable(path, unfinished);
  }
  const summary = readBackupSummary(path, plistIfReadable);
  const udid = summary.udid ?? basename(path);
  if (!isPlausibleUdid(udid)) throw unusable(path, "it does not say which phone it is of");
  if (summary.encrypted && (await isDecryptedCopy(path)))
    throw unusable(path, "it is a decrypted copy that still calls itself encrypted");
  const info = plistIfReadable(path, "Info.plist");
  return {
    ...summary,
    udid,
    password: summary.encrypted ? await requirePassword(passwordSource) : undefined,
    applications: asDict(info?.Applications),
    madeUpInfo: info ? undefined : makeUpInfo(path, { ...summary, udid }),
  };
}

function makeUpInfo(path: string, summary: BackupSummary): Buffer {
  const lockdown = asDict(readBackupPlist(path, "Manifest.plist")?.Lockdown);
  return buildXmlPlist({
    "Build Version": asString(lockdown?.BuildVersion),
    "Device Name": summary.deviceName ?? undefined,
    "Display Name": summary.deviceName ?? undefined,
    "Last Backup Date": summary.date ?? undefined,
    "Product Type": summary.productType ?? undefined,
    "Product Version": summary.iosVersion ?? undefined,
    "Serial Number": asString(lockdown?.SerialNumber),
    "Target Identifier": summary.udid ?? undefined,
    "Target Type": "Device",
    "Unique Identifier": summary.udid?.toUpperCase(),
  });
}

async function requirePassword(source: PasswordSource | undefined): Promise<string> {
  const password = typeof source === "function" ? await source() : source;
  if (password) return password;
  throw new IbackupError("PASSWORD_REQUIRED", "The backup is encrypted, and no password was given.", {
    hint: "Give the backup password; it is not the phone's passcode.",
  });
}

export function unusable(path: string, reason: string, wayOut = ""): IbackupError {
  return new IbackupError("BACKUP_DAMAGED", `${path} cannot be restored: ${reason}.`, {
    hint: `The phone was not touched. \`ibackup verify\` lists the damage, and \`ibackup snapshots\` the older backups.${wayOut}`,
  });
}
