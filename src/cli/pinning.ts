import { findPhone, phoneWithSnapshot } from "../store/resolve.js";
import { JSON_OPTION } from "./options.js";
import { print, printResult } from "./output.js";
import { type StoreArguments, storeFolder } from "./store-option.js";
import { STORED_PHONE_OPTIONS, withWriter } from "./stored-phones.js";

export const PIN_PARAMETERS = {
  positionals: {
    snapshot: { type: "string", demandOption: true, describe: "An id that `ibackup snapshots` shows" },
  },
  options: { ...STORED_PHONE_OPTIONS, ...JSON_OPTION },
} as const;

/** A reason pins the snapshot, and null unpins it. */
export async function setPin(
  args: StoreArguments & { snapshot: string; udid?: string | undefined; json?: boolean | undefined },
  reason: string | null,
): Promise<void> {
  const store = await storeFolder(args);
  const layout =
    args.udid === undefined ? phoneWithSnapshot(store, args.snapshot.trim()) : findPhone(store, args.udid);
  const snapshot = await withWriter(layout, (writer) => writer.setPin(args.snapshot, reason));
  printResult(args.json, snapshot, () =>
    print(
      `Snapshot ${snapshot.id} ${snapshot.pinned ? "is pinned, and will not be pruned" : "can be pruned again"}.`,
    ),
  );
}
