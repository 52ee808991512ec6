import { backupLayout, copyLayout, type PhoneLayout } from "../../store/layout.js";
import { copyIfNewer } from "../../store/messages-copy.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import { listSnapshots } from "../../store/snapshots.js";

export type StoredBackup = ResolvedBackup & Required<Pick<ResolvedBackup, "inStore">>;

/**
 * Where a store has a phone's newest messages, which the commands read and the index follows.
 * For a messages-only copy, `inStore.layout` is the copy's: `backupLayout` gives the phone's from it.
 */
export function newestMessages(phone: PhoneLayout): StoredBackup | undefined {
  const snapshots = listSnapshots(backupLayout(phone));
  const copy = copyIfNewer(phone, snapshots[0]);
  const layout = copy ? copyLayout(phone) : backupLayout(phone);
  const snapshot = copy ?? snapshots.find(({ path }) => path === layout.published);
  return snapshot && { path: snapshot.path, inStore: { layout, snapshot } };
}
