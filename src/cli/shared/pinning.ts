import { IbackupError } from "../../core/errors.js";
import { withWriter } from "../../store/phone-writer.js";
import { phonesIn } from "../../store/snapshots.js";
import { BACKUP_OPTIONS, type BackupArguments, resolveBackupArgument } from "../options/backup.js";
import { JSON_OPTION } from "../options/common.js";
import { storeFolder } from "../options/store.js";
import { STORED_PHONE_OPTIONS } from "../options/stored-phones.js";
import { print, printResult } from "../terminal/output.js";

export const PIN_PARAMETERS = {
  positionals: {
    backup: {
      type: "string",
      describe:
        "An id that `ibackup snapshots` shows, or a phone for its newest. Optional if there is one phone",
    },
  },
  options: { ...BACKUP_OPTIONS, ...STORED_PHONE_OPTIONS, ...JSON_OPTION },
} as const;

/** A reason pins the snapshot, and null unpins it. */
export async function setPin(
  args: BackupArguments & { udid?: string | undefined; json?: boolean | undefined },
  reason: string | null,
): Promise<void> {
  // After --udid, the argument is the snapshot.
  const named =
    args.udid === undefined ? args : { backup: args.udid, snapshot: args.backup ?? args.snapshot };
  const { inStore, path } = await resolveBackupArgument({ ...args, ...named });
  const store = await storeFolder(args);
  // Another tool's backup in the store has no record yet.
  const layout = inStore?.layout ?? phonesIn(store).find(({ published }) => published === path);
  if (!layout) {
    throw new IbackupError("NOT_FOUND", `${path} is in no ibackup store, so ibackup never prunes it.`, {
      hint: "`ibackup snapshots` lists what can be pinned.",
    });
  }
  const id = inStore?.snapshot.id ?? "latest";
  const snapshot = await withWriter(layout, (writer) => writer.setPin(id, reason));
  printResult(args.json, snapshot, () =>
    print(
      `Snapshot ${snapshot.id} ${snapshot.pinned ? "is pinned, and will not be pruned" : "can be pruned again"}.`,
    ),
  );
}
