import { findPhone, resolveBackup } from "../../store/resolve.js";
import { JSON_OPTION } from "../options/common.js";
import { type StoreArguments, storeFolder } from "../options/store.js";
import { STORED_PHONE_OPTIONS, withWriter } from "../options/stored-phones.js";
import { print, printResult } from "../terminal/output.js";

export const PIN_PARAMETERS = {
  positionals: {
    snapshot: {
      type: "string",
      demandOption: true,
      describe: "An id that `ibackup snapshots` shows, or a phone for its newest",
    },
  },
  options: { ...STORED_PHONE_OPTIONS, ...JSON_OPTION },
} as const;

/** A reason pins the snapshot, and null unpins it. */
export async function setPin(
  args: StoreArguments & { snapshot: string; udid?: string | undefined; json?: boolean | undefined },
  reason: string | null,
): Promise<void> {
  const store = await storeFolder(args);
  const byUdid = args.udid !== undefined;
  const { inStore } = resolveBackup(args.udid ?? args.snapshot, {
    store,
    snapshot: byUdid ? args.snapshot : undefined,
  });
  const layout = inStore?.layout ?? findPhone(store, args.udid ?? args.snapshot);
  const id = inStore?.snapshot.id ?? (byUdid ? args.snapshot : "latest");
  const snapshot = await withWriter(layout, (writer) => writer.setPin(id, reason));
  printResult(args.json, snapshot, () =>
    print(
      `Snapshot ${snapshot.id} ${snapshot.pinned ? "is pinned, and will not be pruned" : "can be pruned again"}.`,
    ),
  );
}
