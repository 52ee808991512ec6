import type { PhoneLayout } from "../../store/layout.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import { listSnapshots } from "../../store/snapshots.js";

export type StoredBackup = ResolvedBackup & Required<Pick<ResolvedBackup, "inStore">>;

/** Where a store has a phone's newest messages, which the commands read and the index follows. */
export function newestMessages(layout: PhoneLayout): StoredBackup | undefined {
  const snapshot = listSnapshots(layout).find(({ path }) => path === layout.published);
  return snapshot && { path: snapshot.path, inStore: { layout, snapshot } };
}
