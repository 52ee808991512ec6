import { hasDecryptedManifest } from "../../backup/open-manifest.js";
import {
  type BackupSummary,
  readBackupPlist,
  readBackupSummary,
  whyUnfinished,
} from "../../backup/summary.js";
import { type PasswordSource, Unlocker } from "../../backup/unlocker.js";
import { verifyFolder } from "../../backup/verify.js";
import { isPlausibleUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { formatCount } from "../../core/units.js";
import { asDict, type PlistDict } from "../../plist/values.js";
import { recordedChecksums } from "../../store/checksums.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import type { JobOptions } from "../events.js";

export interface CheckBackupOptions extends JobOptions {
  /** For an encrypted backup: its password, or a function that is called if one is needed. */
  password?: PasswordSource | undefined;
  /** Check that every file is there, without reading them all. */
  quick?: boolean | undefined;
}

export interface CheckedBackup extends BackupSummary {
  udid: string;
  password: string | undefined;
  /** Info.plist's `Applications`, from which a phone reinstalls apps. */
  applications: PlistDict | undefined;
}

/** Throws unless a phone can be restored from the backup: a restore that fails halfway leaves it unusable. */
export async function checkBackup(
  { path, inStore }: ResolvedBackup,
  options: CheckBackupOptions,
): Promise<CheckedBackup> {
  const { signal, quick, onEvent } = options;
  const summary = readBackupSummary(path);
  const info = readBackupPlist(path, "Info.plist");
  const unfinished = whyUnfinished(path);
  if (unfinished !== undefined) throw unusable(path, unfinished);
  if (!info) throw unusable(path, "its Info.plist is missing or unreadable");
  if (summary.udid === null || !isPlausibleUdid(summary.udid))
    throw unusable(path, "it does not say which phone it is of");

  if (summary.encrypted && hasDecryptedManifest(path)) {
    throw unusable(path, "it is a decrypted copy that still calls itself encrypted");
  }

  const password = summary.encrypted ? await requirePassword(options.password) : undefined;
  onEvent?.({ event: "state", state: "checking" });
  const unlocker = new Unlocker(password);
  const checksums = quick || !inStore ? undefined : recordedChecksums(inStore.layout, inStore.snapshot);
  const { problems } = await verifyFolder(path, { unlocker, checksums, quick, signal });
  await unlocker.throwIfRefused();
  if (problems[0])
    throw unusable(
      path,
      `it has ${formatCount(problems.length, "problem")}. ${problems[0].message.slice(0, -1)}`,
    );
  return { ...summary, udid: summary.udid, password, applications: asDict(info.Applications) };
}

async function requirePassword(source: PasswordSource | undefined): Promise<string> {
  const password = typeof source === "function" ? await source() : source;
  if (password) return password;
  throw new IbackupError("PASSWORD_REQUIRED", "The backup is encrypted, and no password was given.", {
    hint: "Give the backup password; it is not the phone's passcode.",
  });
}

function unusable(path: string, reason: string): IbackupError {
  return new IbackupError("BACKUP_DAMAGED", `${path} cannot be restored: ${reason}.`, {
    hint: "The phone was not touched. `ibackup verify` lists the damage, and `ibackup snapshots` the older backups.",
  });
}
