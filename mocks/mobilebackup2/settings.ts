import { asBuffer, asString, type PlistValue } from "../../src/plist/values.js";
import { Keybag } from "../content/keybag.js";
import { Breach } from "../wire/channel.js";
import { encodeBinary } from "../wire/encode-binary.js";
import { JobFailure, MB_ERROR } from "./failure.js";
import { HostFolder, readable } from "./host-folder.js";
import type { JobContext } from "./job.js";

export async function changePassword({ phone, agent, link, job }: JobContext): Promise<void> {
  const oldPassword = passwordIn(job.request.OldPassword);
  const newPassword = passwordIn(job.request.NewPassword);
  if (oldPassword === undefined && newPassword === undefined)
    throw new Breach("ChangePassword has no password");
  await agent.askPasscode(link);
  if (oldPassword !== phone.settings.password) throw new JobFailure(MB_ERROR.password, "Invalid password");
  phone.settings.password = newPassword;
  phone.notifications.post("com.apple.mobile.backup.domain_changed");
  if (newPassword === undefined) return;

  const folder = new HostFolder(link, phone.udid);
  link.course.begin("read-manifest");
  for (const file of ["Snapshot/Manifest.plist", "Manifest.plist"]) {
    const plist = await folder.readPlist(file);
    if (!plist) continue;
    const locked = asBuffer(plist.BackupKeyBag);
    if (plist.IsEncrypted !== true || !locked || oldPassword === undefined) return;
    const keybag = readable(file, () => Keybag.unlock(locked, oldPassword));
    if (!keybag) return;
    link.course.begin("upload-manifest");
    const BackupKeyBag = keybag.lock(newPassword, phone.settings.keybagRounds);
    return folder.write(file, encodeBinary({ ...plist, BackupKeyBag }));
  }
}

export function enableCloudBackup({ phone, job }: JobContext): void {
  const state = job.request.CloudBackupState;
  if (typeof state !== "boolean") throw new JobFailure(MB_ERROR.general, "CloudBackupState is missing");
  if (!phone.settings.iCloudAccount) throw new JobFailure(MB_ERROR.general, "No iCloud account");
  phone.settings.cloudBackup = state;
}

export function passwordIn(value: PlistValue | undefined): string | undefined {
  if (value !== undefined && !asString(value)) throw new Breach("a password is empty or not a string");
  return asString(value);
}
