import { existsSync } from "node:fs";
import { join } from "node:path";
import { isBackupFolder } from "../backup/folder.js";
import { plistIfReadable, readBackupSummary } from "../backup/summary.js";
import { sameUdid } from "../core/device-id.js";
import { pathsIn, trashIn } from "./housekeeping.js";
import { copyLayout, type PhoneLayout } from "./layout.js";
import { listSnapshots, type Snapshot } from "./snapshots.js";

/** What a store holds of a phone that is not encrypted. */
export interface Plaintext {
  snapshots: Snapshot[];
  /** Those that nothing prunes: set aside, copied by hand, or not deleted when they were pruned. */
  folders: string[];
  hasIndex: boolean;
}

export function findPlaintext(layout: PhoneLayout): Plaintext {
  const summaryOf = (folder: string) => readBackupSummary(folder, plistIfReadable);
  const unlisted = [...pathsIn(layout.setAside), ...trashIn(layout)];
  const copies = pathsIn(layout.store).filter(
    (path) =>
      path !== layout.published && isBackupFolder(path) && sameUdid(summaryOf(path).udid ?? "", layout.udid),
  );
  const { state, published } = copyLayout(layout);
  const hasPlainCopy = existsSync(published) && !summaryOf(published).encrypted;
  return {
    snapshots: listSnapshots(layout).filter(({ encrypted }) => !encrypted),
    folders: [
      ...unlisted.filter((path) => !summaryOf(join(path, layout.udid)).encrypted),
      ...copies.filter((path) => !summaryOf(path).encrypted),
      ...pathsIn(layout.state).filter((path) => /messages\.files\.\d+$/.test(path)),
      ...(hasPlainCopy ? [state] : []),
    ],
    hasIndex: existsSync(layout.messageIndex),
  };
}
