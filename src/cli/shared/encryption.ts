import { formatCount } from "../../core/units.js";
import {
  type ChangeEncryptionOptions,
  changeEncryption,
  type EncryptionChange,
  type EncryptionResult,
} from "../../jobs/backup-settings.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, DEVICE_OPTIONS, type DeviceArguments } from "../options/device.js";
import { STORE_OPTION, type StoreArguments, storeFolder } from "../options/store.js";
import { print } from "../terminal/output.js";
import { JobView } from "../views/job.js";

export const ENCRYPTION_OPTIONS = { ...DEVICE_OPTIONS, ...STORE_OPTION, ...JSON_OPTION } as const;

export const NEW_PASSWORD_OPTION = {
  "new-password-file": {
    type: "string",
    describe: "A file whose first line is the new password (else BACKUP_PASSWORD_NEW, else a prompt)",
  },
} as const;

const DONE = {
  on: "The phone now encrypts its backups. The password cannot be recovered: keep it safe.",
  off: "The phone no longer encrypts its backups.",
  change:
    "The backup password is changed. It cannot be recovered: keep it safe, and the old one too, for older backups.",
} as const;

export async function runEncryptionChange(
  change: EncryptionChange,
  args: DeviceArguments & StoreArguments & { json?: boolean | undefined },
  passwords: ChangeEncryptionOptions["passwords"],
): Promise<void> {
  const view = new JobView(args.json);
  const dir = await storeFolder(args);
  const result = await changeEncryption(change, { ...connectOptions(args, view.onEvent), dir, passwords });
  view.finish(result, () => {
    for (const line of [DONE[change], ...consequences(result)]) print(line);
  });
}

function consequences(result: EncryptionResult): string[] {
  const { rewrappedSnapshotId, snapshotsWithOldPassword: old, unencryptedSnapshots: plain } = result;
  const lines = [
    rewrappedSnapshotId === null
      ? "The next backup will be a full one."
      : `The newest backup opens with the new password (snapshot ${rewrappedSnapshotId}), and the next one is incremental.`,
  ];
  if (old.length > 0)
    lines.push(`Older snapshots keep the old password, the one they were made with: ${old.join(", ")}.`);
  if (result.encrypted && plain.length > 0) {
    lines.push(
      `Not encrypted, and readable until pruned: ${formatCount(plain.length, "older snapshot")} and the message index.`,
    );
  }
  return lines;
}
