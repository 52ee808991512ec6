import { existsSync } from "node:fs";
import { hasCode, IbackupError, messageOf } from "../core/errors.js";
import { toIbackupError } from "../core/system-errors.js";
import { isLockdownError } from "../lockdown/errors.js";
import type { Session } from "../lockdown/session.js";
import { isSealed } from "../messages/index/sealed.js";
import type { FileAccess } from "../mobilebackup2/file-access.js";
import { checkDiskPresent } from "../store/disk/mounts.js";
import { checkFormat } from "../store/format.js";
import { chosenStore, copyLayout, type PhoneLayout, phoneLayout } from "../store/layout.js";
import { messagesCopy } from "../store/messages-copy.js";
import { listSnapshots } from "../store/snapshots.js";
import { StagedBackup } from "../store/staged-backup.js";
import { openStore, type StoreOptions } from "./backup-service/open-store.js";
import { ReadOnlyFiles } from "./backup-service/read-only-files.js";
import { Reporter } from "./backup-service/reporter.js";
import { requestFromBackupService, type SilenceOptions } from "./backup-service/request.js";
import { type ConnectOptions, withBriefSession, withSession } from "./devices/connect.js";

export interface Encryption {
  udid: string;
  encrypted: boolean;
  /** Device management allows only encrypted backups. */
  required: boolean;
}

export type EncryptionChange = "on" | "off" | "change";

export interface ChangeEncryptionOptions extends ConnectOptions, StoreOptions, SilenceOptions {
  /** Called once the phone is known to be in the right state: `on` needs the new one, `off` the old. */
  passwords(): Promise<{ oldPassword?: string | undefined; newPassword?: string | undefined }>;
}

export interface EncryptionResult {
  udid: string;
  encrypted: boolean;
  /** The snapshot made of the newest backup with its keybag under the new password, if the phone rewrapped it. */
  rewrappedSnapshotId: string | null;
  /** The encrypted snapshots that keep the password they were made with. */
  snapshotsWithOldPassword: string[];
  unencryptedSnapshots: string[];
  /** What opens the messages-only copy now, if the store has one. */
  messagesCopy?: "new-password" | "old-password" | "unencrypted";
  /** The same for the message index. */
  index?: "new-password" | "old-password" | "unencrypted";
}

export function encryptionStatus(options: ConnectOptions): Promise<Encryption> {
  return withSession(options, readEncryption);
}

async function readEncryption(session: Session): Promise<Encryption> {
  const read = async (key: string): Promise<boolean> =>
    Boolean(await session.getValue("com.apple.mobile.backup", key));
  return {
    udid: session.udid,
    encrypted: await read("WillEncrypt"),
    required: await read("RequiresEncryption"),
  };
}

/** Sets, removes or changes the password that the phone encrypts its backups with. */
export function changeEncryption(
  change: EncryptionChange,
  options: ChangeEncryptionOptions,
): Promise<EncryptionResult> {
  return withSession(options, async (session) => {
    checkState(change, await readEncryption(session));
    const layout = phoneLayout(chosenStore(options.dir), session.udid);
    // Otherwise nobody would be told which password the snapshots on an absent disk keep.
    if (!checkFormat(layout.store)) checkDiskPresent(layout.store);
    const { oldPassword, newPassword } = await options.passwords();
    const request = (files: FileAccess): Promise<void> =>
      requestFromBackupService(session, {
        message: { MessageName: "ChangePassword", OldPassword: oldPassword, NewPassword: newPassword },
        files,
        reporter: new Reporter("in", options.onEvent),
        timeoutMs: options.timeoutMs,
      }).catch((error: unknown) => {
        throw withDoubt(toIbackupError(error));
      });

    // A phone rewraps one keybag, and a backup matters more than a copy of the messages.
    const shown = [layout, copyLayout(layout)].find(
      ({ published }) => change === "change" && existsSync(published),
    );
    if (!shown) await request(new ReadOnlyFiles());
    const rewrapped = shown ? await throughStore(shown, request, options) : null;
    const rewrappedSnapshotId = shown?.only ? null : rewrapped;
    const index = await rewrapIndex(
      layout,
      oldPassword,
      newPassword,
      rewrapped === null ? undefined : shown?.published,
      options,
    );
    const copy = messagesCopy(layout);
    const copyPassword = shown?.only && rewrapped !== null ? "new-password" : "old-password";
    const older = listSnapshots(layout).filter(({ id }) => id !== rewrappedSnapshotId);
    return {
      udid: session.udid,
      encrypted: change !== "off",
      rewrappedSnapshotId,
      snapshotsWithOldPassword: older.filter(({ encrypted }) => encrypted).map(({ id }) => id),
      unencryptedSnapshots: older.filter(({ encrypted }) => !encrypted).map(({ id }) => id),
      ...(index && { index }),
      ...(copy && { messagesCopy: copy.encrypted ? copyPassword : "unencrypted" }),
    };
  });
}

/** The phone has its new password by now, so a failure is only a warning. */
async function rewrapIndex(
  layout: PhoneLayout,
  oldPassword: string | undefined,
  newPassword: string | undefined,
  rewrapped: string | undefined,
  { onEvent }: ChangeEncryptionOptions,
): Promise<EncryptionResult["index"]> {
  if (!existsSync(layout.messageIndex)) return undefined;
  try {
    if (!isSealed(layout.messageIndex)) return "unencrypted";
    if (!oldPassword || !newPassword) return "old-password";
    const { changeIndexPassword } = await import("./message-index/update.js");
    await changeIndexPassword(layout, oldPassword, newPassword, rewrapped);
    return "new-password";
  } catch (error) {
    onEvent?.({ event: "warning", message: `The message index keeps its password: ${messageOf(error)}` });
    return "old-password";
  }
}

/** A phone changes its password before it answers, so only its outright refusal proves that it has not. */
function withDoubt(error: IbackupError): IbackupError {
  const { code, message, details, cause } = error;
  const refused = isLockdownError(error) || hasCode(error, "WRONG_PASSWORD", "DEVICE_LOCKED", "DEVICE_BUSY");
  const hint =
    "The change may already have taken effect on the phone. Keep both passwords until a new backup shows which one holds.";
  return refused ? error : new IbackupError(code, message, { hint, details, cause });
}

function checkState(change: EncryptionChange, { encrypted }: Encryption): void {
  if (encrypted === (change !== "on")) return;
  throw new IbackupError(
    "DEVICE_NOT_READY",
    `The phone's backups are ${encrypted ? "already" : "not"} encrypted.`,
    {
      hint: `To ${encrypted ? "change the" : "set a"} password, run \`ibackup encryption ${encrypted ? "change" : "on"}\`.`,
    },
  );
}

/** Lets the phone rewrap the newest backup's keybag, which keeps the next backup incremental. */
async function throughStore(
  layout: PhoneLayout,
  request: (files: FileAccess) => Promise<void>,
  options: ChangeEncryptionOptions,
): Promise<string | null> {
  const staged = new StagedBackup(options.signal);
  try {
    const { needsFullBackup } = await openStore(staged, layout, options);
    // A damaged Manifest.plist would come back from the phone with a new checksum.
    const { found } = await staged.call("stage", { encrypted: true, full: needsFullBackup });
    if (found !== "nothing-arrived")
      options.onEvent?.({ event: "notice", message: "The files of the interrupted backup are deleted." });
    await request(staged);
    try {
      if (!(await staged.isStaged(`${layout.udid}/Manifest.plist`))) return null;
      // It is the same backup as before, so it keeps its date.
      return (await staged.publish("password-change", listSnapshots(layout)[0]?.date ?? new Date())).snapshot
        .id;
    } catch (error) {
      const message = `The phone has its new password, but the newest backup keeps the old one: ${messageOf(error)}`;
      options.onEvent?.({ event: "warning", message });
      return null;
    }
  } finally {
    await staged.close();
  }
}

/** Null if the phone does not tell. */
export function cloudBackupStatus(
  options: ConnectOptions,
): Promise<{ udid: string; cloudBackup: boolean | null }> {
  return withBriefSession(options, async (session) => {
    const value = await session.getValue("com.apple.mobile.backup", "CloudBackupEnabled");
    return { udid: session.udid, cloudBackup: value === undefined ? null : Boolean(value) };
  });
}

export function setCloudBackup(
  enabled: boolean,
  options: ConnectOptions,
): Promise<{ udid: string; cloudBackup: boolean }> {
  return withSession(options, async (session) => {
    try {
      await requestFromBackupService(session, {
        // Phones read it at the top level; other tools send it in Options, and older phones may look there.
        message: {
          MessageName: "EnableCloudBackup",
          SourceIdentifier: session.udid,
          CloudBackupState: enabled,
          Options: { CloudBackupState: enabled },
        },
        files: new ReadOnlyFiles(),
        reporter: new Reporter("in"),
      });
    } catch (error) {
      if (!(error instanceof IbackupError) || error.details.backupErrorCode !== 1) throw error;
      const { code, message, details } = error;
      throw new IbackupError(code, message, {
        details,
        hint: "Check that the phone is signed in to iCloud, and unlocked.",
      });
    }
    return { udid: session.udid, cloudBackup: enabled };
  });
}
