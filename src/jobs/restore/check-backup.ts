import { type PasswordSource, Unlocker } from "../../backup/keys/unlocker.js";
import { hasDecryptedManifest } from "../../backup/manifest/open-manifest.js";
import type { ProblemKind } from "../../backup/problems.js";
import {
  type BackupSummary,
  readBackupPlist,
  readBackupSummary,
  whyUnfinished,
} from "../../backup/summary.js";
import { verifyFolder } from "../../backup/verify/verify.js";
import { isPlausibleUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { formatCount } from "../../core/units.js";
import { asDict, type PlistDict } from "../../plist/values.js";
import { recordedChecksums } from "../../store/checksums.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import type { JobOptions } from "../events.js";

/** Damage that a phone does not notice, so that it is the owner's choice to live with it. */
const BEARABLE: readonly ProblemKind[] = ["checksum-mismatch", "empty"];

export interface CheckBackupOptions extends JobOptions {
  /** For an encrypted backup: its password, or a function that is called if one is needed. */
  password?: PasswordSource | undefined;
  /** Check that every file is there, without reading them all. */
  quick?: boolean | undefined;
  /** Go on although some files are changed or empty. The phone gets them as they are. */
  allowDamage?: boolean | undefined;
}

export interface RestoreSource extends BackupSummary {
  udid: string;
  password: string | undefined;
  /** Info.plist's `Applications`, from which a phone reinstalls apps. */
  applications: PlistDict | undefined;
}

/** What a restore needs of a backup. It takes no time, and throws if the backup is plainly of no use. */
export async function readSource(path: string, options: CheckBackupOptions): Promise<RestoreSource> {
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
  return { ...summary, udid: summary.udid, password, applications: asDict(info.Applications) };
}

/** Throws unless the password opens the backup and its files are sound: a restore that fails halfway leaves a phone unusable. */
export async function checkFiles(
  { path, inStore }: ResolvedBackup,
  password: string | undefined,
  { signal, quick, allowDamage, onEvent }: CheckBackupOptions,
): Promise<void> {
  onEvent?.({ event: "state", state: "checking" });
  const unlocker = new Unlocker(password);
  const recorded = inStore && recordedChecksums(inStore.layout, inStore.snapshot);
  const report = await verifyFolder(path, {
    unlocker,
    checksums: quick ? undefined : recorded,
    quick,
    signal,
  });
  await unlocker.throwIfRefused();
  // Tools that back up only some files leave empty ones for the rest. What a pull received is as the phone sent it.
  const asReceived = recorded !== undefined && inStore?.snapshot.origin !== "other-tool" && !quick;
  const problems = [
    ...report.problems,
    ...report.warnings.filter(({ kind }) => kind === "empty" && !asReceived),
  ];
  const [first] = problems;
  if (!first) return;
  const summary = `it has ${formatCount(problems.length, "problem")}. ${first.message.slice(0, -1)}`;
  if (!problems.every(({ kind }) => BEARABLE.includes(kind))) throw unusable(path, summary);
  if (!allowDamage) throw unusable(path, summary, " To restore it with that damage, pass --allow-damage.");
  onEvent?.({ event: "warning", message: `The backup is damaged: ${summary}.` });
}

async function requirePassword(source: PasswordSource | undefined): Promise<string> {
  const password = typeof source === "function" ? await source() : source;
  if (password) return password;
  throw new IbackupError("PASSWORD_REQUIRED", "The backup is encrypted, and no password was given.", {
    hint: "Give the backup password; it is not the phone's passcode.",
  });
}

function unusable(path: string, reason: string, wayOut = ""): IbackupError {
  return new IbackupError("BACKUP_DAMAGED", `${path} cannot be restored: ${reason}.`, {
    hint: `The phone was not touched. \`ibackup verify\` lists the damage, and \`ibackup snapshots\` the older backups.${wayOut}`,
  });
}
