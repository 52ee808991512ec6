import { formatCount } from "../../core/units.js";
import {
  changeEncryption,
  type EncryptionChange,
  type EncryptionResult,
} from "../../jobs/backup-settings.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, DEVICE_OPTIONS, type DeviceArguments } from "../options/device.js";
import { STORE_OPTION, type StoreArguments, storeFolder } from "../options/store.js";
import { print } from "../terminal/output.js";
import {
  newPassword,
  type PasswordArguments,
  storedNewPassword,
  storedPassword,
  withPassword,
} from "../terminal/passwords.js";
import { JobView } from "../views/job.js";

export const ENCRYPTION_OPTIONS = { ...DEVICE_OPTIONS, ...STORE_OPTION, ...JSON_OPTION } as const;

const DONE = {
  on: "The phone now encrypts its backups. The password cannot be recovered: keep it safe.",
  off: "The phone no longer encrypts its backups.",
  change:
    "The backup password is changed. It cannot be recovered: keep it safe, and the old one too, for older backups.",
} as const;

const COPY = {
  "new-password": "The messages-only copy opens with the new password, and its next pull is incremental.",
  "old-password": "The messages-only copy keeps the old password until its next pull, which is a full one.",
  unencrypted: "The messages-only copy stays readable by anyone until an encrypted pull replaces it.",
} as const;

const INDEX = {
  "new-password": "The message index opens with the new password.",
  "old-password": "The message index stays sealed with the password that it had, so keep that.",
  unencrypted:
    "The message index is not encrypted. After the next pull, `ibackup messages index --seal` encrypts it.",
} as const;

export async function runEncryptionChange(
  change: EncryptionChange,
  args: DeviceArguments & StoreArguments & PasswordArguments & { json?: boolean | undefined },
): Promise<void> {
  const view = new JobView(args.json);
  const dir = await storeFolder(args);
  let chosen: string | undefined;
  const choose = async (): Promise<string> => {
    // With `on` there is no old password, so either way to give one will do.
    chosen ??= await newPassword(await (change === "on" ? eitherPassword(args) : storedNewPassword(args)));
    return chosen;
  };
  const result = await withPassword(args, (oldPassword) =>
    changeEncryption(change, {
      ...connectOptions(args, view.onEvent),
      dir,
      passwords: async () => ({
        oldPassword: change === "on" ? undefined : await oldPassword(),
        newPassword: change === "off" ? undefined : await choose(),
      }),
    }),
  );
  view.finish(result, () => {
    for (const line of [DONE[change], ...consequences(result)]) print(line);
  });
}

async function eitherPassword(args: PasswordArguments): Promise<string | undefined> {
  const isGiven = (prefix: "" | "new-"): boolean =>
    (args[`${prefix}password-file`] ?? args[`${prefix}password-command`]) !== undefined;
  if (isGiven("") && !isGiven("new-")) return storedPassword(args);
  return (await storedNewPassword(args)) ?? storedPassword({});
}

function consequences(result: EncryptionResult): string[] {
  const { rewrappedSnapshotId, snapshotsWithOldPassword: old, unencryptedSnapshots: plain } = result;
  const lines = [
    rewrappedSnapshotId === null
      ? "The next backup will be a full one."
      : `The newest backup opens with the new password (snapshot ${rewrappedSnapshotId}), and the next one is incremental.`,
  ];
  if (result.messagesCopy) lines.push(COPY[result.messagesCopy]);
  if (old.length > 0)
    lines.push(`Older snapshots keep the old password, the one they were made with: ${old.join(", ")}.`);
  if (result.encrypted && plain.length > 0) {
    lines.push(`Not encrypted, and readable until pruned: ${formatCount(plain.length, "older snapshot")}.`);
  }
  if (result.index && (result.encrypted || result.index !== "unencrypted")) lines.push(INDEX[result.index]);
  return lines;
}
